namespace Esp.Core;

/// <summary>Where a packet leaves, in one word: MAC address, port and state. The default is "no route".</summary>
internal readonly record struct NextHop(ulong Bits)
{
    private const ulong Ready = 1UL << 56, Unresolved = 2UL << 56, Flood = 3UL << 56;

    public bool IsFound => Bits != 0;

    /// <summary>Port and MAC address are known.</summary>
    public bool IsReady => Bits >> 56 == Ready >> 56;

    /// <summary>For a group, on all protected ports; <see cref="Port"/> is the one with the smallest MTU.</summary>
    public bool IsFlood => Bits >> 56 == Flood >> 56;

    public int Port => (byte)(Bits >> 48);

    public Mac Mac => new(Bits << 16 >> 16);

    public static NextHop To(int port, Mac mac) => new(Ready | ((ulong)port << 48) | mac.Bits);

    public static NextHop ToUnknownNeighbor(int port) => new(Unresolved | ((ulong)port << 48));

    public static NextHop ToAllProtected(int port, Mac mac) => new(Flood | ((ulong)port << 48) | mac.Bits);
}

/// <summary>
/// Changes whenever a route, a neighbour or a path MTU has. Cached paths carry the value that they saw.
/// </summary>
internal sealed class PathGeneration
{
    /// <summary>Large and odd, so that no two generations differ by anything like a next hop's bits.</summary>
    private const ulong Step = 0x9E3779B97F4A7C15;

    private ulong _current = Step;

    public ulong Current => Volatile.Read(ref _current);

    public void Advance() => Interlocked.Add(ref _current, Step);
}

/// <summary>The way to an SA's peer.</summary>
/// <param name="Hop">Where its packets leave.</param>
/// <param name="Mtu">The smaller of the port's and the path's.</param>
/// <param name="LargestPayload">The longest inner packet that a tunnel carries within the MTU.</param>
internal readonly record struct PeerPath(NextHop Hop, int Mtu, int LargestPayload);

/// <summary>
/// A <see cref="PeerPath"/> that any worker may read or write at any time. The check word ties the other two to each
/// other and to a generation, so a stale or half-written path reads as absent.
/// </summary>
internal struct CachedPath
{
    private ulong _hop;
    private ulong _sizes;
    private ulong _check;

    [MethodImpl(AggressiveInlining)]
    public bool TryGet(ulong generation, out PeerPath path)
    {
        ulong hop = Volatile.Read(ref _hop), sizes = Volatile.Read(ref _sizes);
        path = new(new(hop), (int)(sizes >> 32), (int)sizes);
        return ((hop + sizes) ^ generation) == Volatile.Read(ref _check);
    }

    public void Set(ulong generation, PeerPath path)
    {
        ulong sizes = ((ulong)path.Mtu << 32) | (uint)path.LargestPayload;
        (_hop, _sizes, _check) = (path.Hop.Bits, sizes, (path.Hop.Bits + sizes) ^ generation);
    }
}

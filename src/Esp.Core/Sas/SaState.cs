namespace Esp.Core;

/// <summary>
/// What changes as an SA is used. All workers share it; an inbound SA's window slots follow it. Its layout is part of
/// the format of <see cref="LiveStates"/>.
/// </summary>
[StructLayout(LayoutKind.Sequential, Size = 128)]
internal struct SaState
{
    public const uint NotGranted = uint.MaxValue;

    /// <summary>Outbound: the last sequence number taken.</summary>
    public ulong Sent;

    /// <summary>Outbound: the last one that may be taken, because no restart would start below it.</summary>
    public ulong Reserved;
    public ulong Packets, Bytes;
    public ReplayWindow Window;
    public int FailuresInARow;

    /// <summary>SAs that share this state. Like the last six fields, it is the control thread's alone.</summary>
    public int References;
    public long CreatedAt;
    public ulong ReplayDrops, IntegrityDrops;

    /// <summary>What ICMP last reported, and until when it holds.</summary>
    public long PathMtuUntil;
    public int PathMtu;

    /// <summary>A bit for each <see cref="EventKind"/> that has been reported.</summary>
    public int Reported;

    /// <summary>The packet count when it was last seen to change, and that time.</summary>
    public ulong QuietPackets;
    public long QuietSince;

    /// <summary>Of a cluster's SA, <see cref="SaGrant.Number"/> or <see cref="NotGranted"/>; otherwise 0.</summary>
    public uint Grant;

    /// <summary>Stands for the counters as <see cref="ClusterNode"/> last listed them.</summary>
    public uint ListedAs;

    public readonly bool IsShared => Grant != 0;

    public readonly bool IsGranted => Grant is not (0 or NotGranted);

    /// <summary>
    /// Takes consecutive sequence numbers, unless that would pass <paramref name="last"/> or the reserve.
    /// </summary>
    /// <remarks>RFC 4303 3.3.3. <paramref name="shared"/> says whether other workers exist.</remarks>
    [MethodImpl(AggressiveInlining)]
    public bool TryTakeSequence(int count, ulong last, bool shared, out ulong first)
    {
        while (true)
        {
            ulong sent = Volatile.Read(ref Sent);
            first = sent + 1;
            if (sent > last - (uint)count || sent + (uint)count > Volatile.Read(ref Reserved))
                return false;
            if (!shared)
            {
                Sent = sent + (uint)count;
                return true;
            }
            if (Interlocked.CompareExchange(ref Sent, sent + (uint)count, sent) == sent)
                return true;
        }
    }

    [MethodImpl(AggressiveInlining)]
    public void Count(int packets, int bytes, bool shared)
    {
        if (shared)
        {
            Interlocked.Add(ref Packets, (uint)packets);
            Interlocked.Add(ref Bytes, (uint)bytes);
            return;
        }
        Packets += (uint)packets;
        Bytes += (uint)bytes;
    }

    /// <summary>Whether a limit is reached, given some traffic that is not counted yet.</summary>
    public readonly bool HasUsed(in LifetimeLimits limits, int packets, int bytes) =>
        (limits.Packets != 0 && Packets + (uint)packets >= limits.Packets)
        || (limits.Bytes != 0 && Bytes + (uint)bytes >= limits.Bytes);

    /// <summary>0 if none is known.</summary>
    public readonly int PathMtuAt(long now) => now < PathMtuUntil ? PathMtu : 0;
}

using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>The CPU cores that the workers own.</summary>
internal sealed unsafe partial class Cores : IDisposable
{
    private const int MaxCores = 8192;

    private readonly int[] _cores;
    private readonly int[] _others;
    private readonly List<Socket> _claims = [];

    public Cores(ReadOnlySpan<int> cores)
    {
        _cores = cores.ToArray();
        int[] allowed = Allowed();
        foreach (int core in _cores)
        {
            // Isolated cores are not in the inherited mask, yet may be used: only trying tells.
            if (!TryMoveTo([core]))
            {
                throw new DataplaneException($"dataplane.cores: core {core} does not exist, or this process may not use"
                    + $" it; it runs on {string.Join(", ", allowed)}");
            }
        }
        _others = allowed.Except(_cores).Any() ? [.. allowed.Except(_cores)] : allowed;
        Leave();
        foreach (int core in _cores)
            Claim(core);
    }

    /// <summary>Pins the calling thread to a worker's core.</summary>
    public void Enter(int worker) => TryMoveTo([_cores[worker]]);

    /// <summary>Moves the calling thread off the workers' cores, if there are others.</summary>
    public void Leave() => TryMoveTo(_others);

    public void Dispose() => _claims.ForEach(claim => claim.Dispose());

    private static int[] Allowed()
    {
        byte[] mask = new byte[MaxCores / 8];
        _ = sched_getaffinity(0, (nuint)mask.Length, mask);
        return [.. Enumerable.Range(0, MaxCores).Where(core => ((mask[core / 8] >> (core % 8)) & 1) != 0)];
    }

    private static bool TryMoveTo(int[] cores)
    {
        byte[] mask = new byte[MaxCores / 8];
        foreach (int core in cores.Where(core => core is >= 0 and < MaxCores))
            mask[core / 8] |= (byte)(1 << (core % 8));
        return sched_setaffinity(0, (nuint)mask.Length, mask) == 0;
    }

    [LibraryImport("libc")]
    private static partial int sched_getaffinity(int thread, nuint size, Span<byte> mask);

    [LibraryImport("libc")]
    private static partial int sched_setaffinity(int thread, nuint size, ReadOnlySpan<byte> mask);

    /// <summary>
    /// An abstract socket is a lock that needs no file, ends with its process and holds within a network namespace. Two
    /// gateways on one core still forward correctly, and a lab may have no other choice, so a busy core is only a
    /// warning.
    /// </summary>
    private void Claim(int core)
    {
        Socket claim = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        _claims.Add(claim);
        try
        {
            claim.Bind(new UnixDomainSocketEndPoint($"\0esp-dataplane-core-{core}"));
        }
        catch (SocketException)
        {
            Console.Error.WriteLine(
                $"esp: dataplane.cores: core {core} is busy with another gateway; both will be slow");
        }
    }
}

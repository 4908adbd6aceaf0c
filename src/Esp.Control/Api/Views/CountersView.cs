using System.ComponentModel;

namespace Esp.Control;

/// <summary>The sum of some workers' counters.</summary>
internal abstract class TotalsView(Counters[] workers)
{
    [Description("Packets dropped, for every reason.")]
    public Dictionary<string, ulong> Drops =>
        DropInfo.All.ToDictionary(drop => drop.Name, drop => Sum(c => c.Drops[(int)drop.Reason]));

    public ulong Received => Sum(c => c.Received);

    public ulong Transmitted => Sum(c => c.Transmitted);

    public ulong Encrypted => Sum(c => c.Encrypted);

    public ulong Decrypted => Sum(c => c.Decrypted);

    public ulong Bypassed => Sum(c => c.Bypassed);

    public ulong DummiesSent => Sum(c => c.DummiesSent);

    public ulong DummiesReceived => Sum(c => c.DummiesReceived);

    public ulong KeepalivesSent => Sum(c => c.KeepalivesSent);

    public ulong KeepalivesReceived => Sum(c => c.KeepalivesReceived);

    public ulong Fragmented => Sum(c => c.Fragmented);

    public ulong Reassembled => Sum(c => c.Reassembled);

    public ulong IcmpErrorsSent => Sum(c => c.IcmpErrorsSent);

    public ulong IcmpErrorsSuppressed => Sum(c => c.IcmpErrorsSuppressed);

    public ulong EventsSuppressed => Sum(c => c.EventsSuppressed);

    public ulong Polls => Sum(c => c.Polls);

    [Description("Polls that found packets. Their share of all polls is the load.")]
    public ulong BusyPolls => Sum(c => c.BusyPolls);

    private ulong Sum(Func<Counters, ulong> counter) => workers.Aggregate(0UL, (sum, worker) => sum + counter(worker));
}

internal sealed class WorkerView(int core, Counters counters) : TotalsView([counters])
{
    public int Core => core;
}

internal sealed class CountersView(Counters[] workers) : TotalsView(workers)
{
    public required IReadOnlyList<WorkerView> Workers { get; init; }

    public required DataplaneView Dataplane { get; init; }
}

internal sealed record DataplaneView(
    int ProcessId, [property: Description("The AES-GCM engine in use.")] string Crypto, bool HugePages, int Queues,
    int Buffers, int BuffersInUse,
    [property: Description("Memory held by SAs, policies, routes and their indexes.")] long TableBytes,
    [property: Description("Runs of the dataplane's garbage collector.")] long Collections, long ManagedBytesAllocated)
{
    public static DataplaneView From(int processId, DataplaneStatus status) => new(processId, status.Crypto.ToString(),
        status.HugePages, status.Queues, status.Buffers, status.BuffersInUse, status.TableBytes, status.Collections,
        status.ManagedBytesAllocated);
}

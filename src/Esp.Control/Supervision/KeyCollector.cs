namespace Esp.Control;

/// <summary>
/// Collects garbage soon after SAs have gone. Their keys lie in managed objects, which may have been copied and may
/// still be read by a request, so they cannot be wiped, and a quiet process would keep them for ever.
/// </summary>
internal sealed class KeyCollector : IDisposable
{
    /// <summary>A collection stops the API and a cluster's heartbeat, for a time that grows with the heap.</summary>
    private const long LargestHeap = 128 << 20;

    private static readonly TimeSpan Delay = TimeSpan.FromSeconds(5);

    private readonly Timer _timer;
    private int _isDue;

    public KeyCollector() => _timer = new Timer(_ => CollectIfSmall());

    /// <summary>This kind of collection also gives the freed memory back to the system.</summary>
    public static void Collect() =>
        GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);

    /// <summary>Call once a change is committed. All changes within the delay share one collection.</summary>
    public void Notice(Transaction transaction)
    {
        if (transaction.Steps.Any(step => step.Old is Sa) && Interlocked.Exchange(ref _isDue, 1) == 0)
            _timer.Change(Delay, Timeout.InfiniteTimeSpan);
    }

    public void Dispose() => _timer.Dispose();

    private void CollectIfSmall()
    {
        Volatile.Write(ref _isDue, 0);
        if (GC.GetTotalMemory(forceFullCollection: false) <= LargestHeap)
            Collect();
    }
}

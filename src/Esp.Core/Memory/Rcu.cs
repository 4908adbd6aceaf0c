namespace Esp.Core;

/// <summary>
/// Tells the control thread when no burst can still hold a pointer to what it has unpublished. A burst is a reader from
/// its first stage to its last, whichever threads run them; an idle worker is none, and so delays nobody.
/// </summary>
internal sealed unsafe class Rcu(NativeHeap heap)
{
    private readonly List<nint> _readers = [];

    /// <summary>Counts the control thread's work on all that it publishes this way.</summary>
    public WorkMeter Meter { get; } = new();

    /// <summary>Call before any worker runs.</summary>
    public Reader* AddReader()
    {
        Reader* reader = heap.Allocate<Reader>();
        _readers.Add((nint)reader);
        return reader;
    }

    /// <summary>Returns once every reader that had entered before the call has left.</summary>
    public void Synchronize()
    {
        Interlocked.MemoryBarrier();
        foreach (nint reader in _readers)
            ((Reader*)reader)->WaitUntilLeft();

        // A wait can last as long as very many steps.
        Meter.Count(WorkMeter.StepsBetweenUpkeeps);
    }

    internal struct Reader
    {
        /// <summary>Odd while inside.</summary>
        private ulong _steps;

        /// <summary>Interlocked, because this store must be seen before any table is read.</summary>
        public void Enter() => Interlocked.Increment(ref _steps);

        public void Leave() => Volatile.Write(ref _steps, _steps + 1);

        public void WaitUntilLeft()
        {
            ulong seen = Volatile.Read(ref _steps);
            SpinWait wait = default;
            while ((seen & 1) != 0 && Volatile.Read(ref _steps) == seen)
                wait.SpinOnce();
        }
    }
}

namespace Esp.Core;

/// <summary>One worker's supply of IVs. That worker takes; the control thread keeps a spare range ready.</summary>
internal struct IvSource(IvSpace space)
{
    private ulong _next;
    private ulong _left;
    private ulong _spare;

    /// <summary>Takes consecutive IVs. False if the range is used up and no spare one has come.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryTake(int count, out ulong first)
    {
        if (_left < (uint)count && !TryStartSpare())
        {
            first = 0;
            return false;
        }
        first = _next;
        _next += (uint)count;
        _left -= (uint)count;
        return true;
    }

    /// <exception cref="IOException">The ledger cannot record a range.</exception>
    public void Refill(IvLedger ledger)
    {
        if (Volatile.Read(ref _spare) == 0)
            Volatile.Write(ref _spare, ledger.Reserve(space));
    }

    [MethodImpl(NoInlining)]
    private bool TryStartSpare()
    {
        ulong start = Interlocked.Exchange(ref _spare, 0);
        if (start != 0)
            (_next, _left) = (start, ~start & space.CounterBits);
        return start != 0;
    }
}

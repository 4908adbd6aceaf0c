namespace Esp.Control;

/// <summary>Lets one step at a time at the tables, and tells one that is long from one that hangs.</summary>
/// <param name="work">Gives a number that changes whenever a step gets any further. It is read from any thread.</param>
internal sealed class Turn(Func<long> work) : IDisposable
{
    private readonly SemaphoreSlim _free = new(1);
    private long _taken, _seen;

    public async Task<T> TakeAsync<T>(Func<Task<T>> step)
    {
        await _free.WaitAsync();
        try
        {
            Interlocked.Increment(ref _taken);
            return await step();
        }
        finally
        {
            _free.Release();
        }
    }

    /// <summary>False if one step has held the turn since the last call, and has got no further.</summary>
    public bool HasMoved()
    {
        long before = _seen;
        _seen = Interlocked.Read(ref _taken) + work();
        return _seen != before || _free.CurrentCount > 0;
    }

    /// <summary>Waits for a step that is under way, and admits no other.</summary>
    public void Dispose() => _free.Wait();
}

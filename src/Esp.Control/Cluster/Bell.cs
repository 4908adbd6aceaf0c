namespace Esp.Control;

/// <summary>Wakes all who wait. Take <see cref="Next"/> before looking at the state, and no ring is missed.</summary>
internal sealed class Bell
{
    private TaskCompletionSource _next = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public Task Next => Volatile.Read(ref _next).Task;

    /// <summary>Returns at the ring or after the time, whichever comes first.</summary>
    public static async Task WaitAsync(Task next, TimeSpan most, CancellationToken stop)
    {
        await next.WaitAsync(most, stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        stop.ThrowIfCancellationRequested();
    }

    public void Ring() =>
        Interlocked.Exchange(ref _next, new(TaskCreationOptions.RunContinuationsAsynchronously)).SetResult();
}

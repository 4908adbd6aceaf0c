namespace Esp.Control;

/// <summary>What one tenant is doing at the moment. Its owner locks.</summary>
internal sealed class TenantActivity : IDisposable
{
    /// <summary>So many of a tenant's requests are worked on at once. The rest wait with their bodies unread.</summary>
    public const int MostServed = 4;

    /// <summary>A tenant may be so many seconds ahead of its rate.</summary>
    public const int BurstSeconds = 10;

    /// <summary>When the changes so far would have been made, at the steady rate.</summary>
    private double _caughtUpAt;

    public SemaphoreSlim Served { get; } = new(MostServed);

    public int Requests { get; set; }

    public int EventStreams { get; set; }

    public bool IsIdle(double now) => Requests == 0 && EventStreams == 0 && _caughtUpAt <= now;

    /// <summary>
    /// Counts changes and gives 0, or gives the seconds to wait. A transaction of any size passes while the tenant is
    /// within its burst, and is paid for afterwards.
    /// </summary>
    public double Spend(long changes, long perSecond, double now)
    {
        double wait = _caughtUpAt - BurstSeconds - now;
        if (wait > 0)
            return wait;
        _caughtUpAt = Math.Max(_caughtUpAt, now) + ((double)changes / perSecond);
        return 0;
    }

    /// <summary>Call when the rate changes: what was owed at the old one no longer holds the tenant back.</summary>
    public void ForgetChanges() => _caughtUpAt = 0;

    public void Dispose() => Served.Dispose();
}

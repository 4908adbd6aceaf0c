namespace Esp.Control;

/// <summary>
/// Bounds the holds. A policy of IKE has its hold's room from the start, so no hold is ever left out or evicted: when
/// room is short, it is a child with new selectors that is refused.
/// </summary>
internal sealed class HoldLimit(Gateway gateway) : IMetricSource
{
    private const long MillisecondsBetweenWarnings = 60_000;

    private readonly int _most = gateway.Settings.Ike.MaxPairs;
    private long _refusals, _quietUntil;

    /// <summary>
    /// No peer gets more than it leaves free, so one that keeps choosing new selectors stops only itself. Call in the
    /// gateway's turn.
    /// </summary>
    /// <param name="index">Does not count the new policy yet.</param>
    /// <param name="bare">The selectors of a policy that IKE is to have besides those that it has.</param>
    /// <param name="peer">The peer that asks for them.</param>
    /// <param name="inUse">The pairs of that peer's other children.</param>
    /// <exception cref="RefusalException"/>
    public void Admit(IkeIndex index, Policy bare, string peer, long inUse)
    {
        long taken = inUse + index.PairsHeldFor(peer), free = Math.Max(0, _most - index.Pairs);
        int wanted = IkeIndex.PairsOf(bare);
        if (taken + wanted <= free - wanted)
            return;
        string cause = $"there is no room to hold new selectors of the peer \"{peer}\": it has {taken:N0} pairs of "
            + $"prefixes and asks for {wanted:N0}, and {free:N0} of ike.maxPairs are free; use esp hold release";
        _refusals++;
        if (Environment.TickCount64 >= _quietUntil)
        {
            _quietUntil = Environment.TickCount64 + MillisecondsBetweenWarnings;
            Terminal.Warn($"warning: a child of IKE is refused, and its traffic is not protected: {cause}");
        }
        throw new RefusalException(StatusCodes.Status409Conflict, "", cause);
    }

    public async Task WriteAsync(MetricWriter metrics, Grant? grant)
    {
        if (grant is not null)
            return;
        (int holds, long pairs, long refusals) =
            await gateway.ReadAsync(tables => (tables.Ike.Holds, tables.Ike.Pairs, _refusals));
        metrics.Gauge("ike_holds", "Selectors that stay closed because IKE has protected them.").Add(holds);
        metrics.Gauge("ike_pairs", "Pairs of prefixes in the policies and holds of IKE.").Add(pairs);
        metrics.Gauge("ike_max_pairs", "The setting ike.maxPairs.").Add(_most);
        metrics.Counter("ike_refused_selectors", "New selectors refused for lack of room to hold them.").Add(refusals);
    }
}

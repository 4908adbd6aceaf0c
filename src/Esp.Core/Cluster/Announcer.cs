namespace Esp.Core;

/// <summary>
/// Tells the neighbours where the service addresses are now, and ends their use at the fence. The housekeeper's.
/// </summary>
internal sealed unsafe class Announcer(Pipeline pipeline)
{
    private const long Interval = 5 * Clock.Millisecond;

    private readonly ServiceAddresses* _addresses = pipeline.Gateway.Ports.Service;
    private long _nextAt;

    /// <summary>In milliseconds. The last goes on for ever, for a neighbour that has missed all before.</summary>
    private static ReadOnlySpan<int> Gaps => [50, 200, 1000, 2000, 10_000];

    /// <summary>Call before any chore.</summary>
    public void Run(long now)
    {
        if (_addresses->End == 0)
            return;
        bool wasLive = _addresses->IsLive, isLive = now < Volatile.Read(ref _addresses->Deadline);
        if (isLive != wasLive)
            _addresses->IsLive = isLive;
        if (!isLive || (wasLive && now < _nextAt))
            return;
        _nextAt = now + Interval;
        for (HeldAddress* held = _addresses->Places; held < _addresses->Places + _addresses->End; held++)
        {
            if (!Volatile.Read(ref held->IsHeld) || (wasLive && now < held->DueAt))
                continue;
            int step = wasLive ? Math.Min(held->Announced, Gaps.Length - 1) : 0;
            (held->Announced, held->DueAt) = (step + 1, now + (Gaps[step] * Clock.Millisecond));
            Port* port = pipeline.Gateway.Ports[held->Own.Port];
            if (held->Own.Address.Version == 4)
                Arp.Announce(pipeline, port, held->Own.Address);
            else
                NeighborDiscovery.Announce(pipeline, port, held->Own.Address);
        }
    }
}

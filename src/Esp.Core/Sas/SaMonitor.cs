namespace Esp.Core;

/// <summary>
/// Watches the SAs from the control thread, for what needs no packet to happen: lifetime events, the warning that a
/// counter runs low, and NAT keepalives. Workers enforce the hard limits themselves.
/// </summary>
internal sealed unsafe class SaMonitor(Gateway gateway)
{
    /// <summary>Positions of the table that one step looks at.</summary>
    private const int StepSize = 16384;

    private int _position;

    public SpscRing<EventRecord> Events { get; } = new(gateway.Heap, 4096);

    /// <summary>For the housekeeper to send.</summary>
    public SpscRing<Keepalive> Keepalives { get; } = new(gateway.Heap, 4096);

    public static SaStatus StatusOf(Sa* sa, long now) => sa == null ? default : new()
    {
        Condition = sa->IsStandingBy(now) ? SaCondition.Standby
            : sa->IsExpired(now) ? SaCondition.Expired
            : sa->IsExhausted ? SaCondition.Exhausted
            : IsSoftExpired(sa, now) ? SaCondition.SoftExpired
            : SaCondition.Active,
        Packets = sa->State->Packets,
        Bytes = sa->State->Bytes,
        ReplayDrops = sa->State->ReplayDrops,
        IntegrityDrops = sa->State->IntegrityDrops,
        Sequence = SequenceOf(sa),
        AgeSeconds = (ulong)((now - sa->State->CreatedAt) / Clock.Second),
        IdleSeconds =
            sa->State->Packets != sa->State->QuietPackets ? 0 : (ulong)((now - sa->State->QuietSince) / Clock.Second),
        PathMtu = sa->State->PathMtuAt(now),
    };

    public void Step(long now)
    {
        HashIndex<Entry> sas = gateway.Sas.Ids;
        for (int left = Math.Min(StepSize, sas.Capacity); left > 0; left--)
        {
            _position = (_position + 1) & (sas.Capacity - 1);
            if (sas.At(_position) != null)
                Review((Sa*)sas.At(_position), now);
        }
    }

    public void Review(Sa* sa, long now)
    {
        if (sa->Connection->Newest == sa)
            sa->Connection->SkipSpent(now);
        if (sa->IsStandingBy(now))
            return;

        // A quarter of 2^32 numbers lasts 100 seconds at 10 Mpps.
        Report(sa, EventKind.SequenceWarning, sa->IsOutbound && sa->State->Sent >= sa->LastSequence / 4 * 3);
        Report(sa, EventKind.SoftLifetime, IsSoftExpired(sa, now));
        Report(sa, EventKind.HardLifetime, sa->IsExpired(now));
        if (sa->State->Packets != sa->State->QuietPackets)
            (sa->State->QuietPackets, sa->State->QuietSince) = (sa->State->Packets, now);
        if (sa->Settings.KeepaliveSeconds > 0 && sa->IsOutbound && sa->Has(SaTraits.Udp))
            KeepAlive(sa, now);
    }

    public static ulong SequenceOf(Sa* sa) => sa->IsOutbound ? sa->State->Sent : sa->State->Window.Top;

    private static bool IsSoftExpired(Sa* sa, long now) => sa->State->HasUsed(sa->Settings.Soft, 0, 0)
        || now >= Clock.After(sa->State->CreatedAt, sa->Settings.Soft.Seconds);

    /// <summary>
    /// Reports a condition once each time that it begins. With no room for the event, it tries again later.
    /// </summary>
    private void Report(Sa* sa, EventKind kind, bool holds)
    {
        int bit = 1 << (int)kind;
        if (holds == ((sa->State->Reported & bit) != 0))
            return;
        if (!holds || Events.TryPush(Auditor.Describe(kind, sa, SequenceOf(sa))))
            sa->State->Reported ^= bit;
    }

    /// <summary>RFC 3948 4: only after a silence, and only on the SA that is in use.</summary>
    private void KeepAlive(Sa* sa, long now)
    {
        if (now >= Clock.After(Math.Max(sa->State->QuietSince, sa->KeptAliveAt), (ulong)sa->Settings.KeepaliveSeconds)
            && !sa->IsExpired(now) && sa->Connection->Choose(gateway.View, now) == sa
            && Keepalives.TryPush(new(sa->Settings.Source, sa->Settings.Destination, sa->UdpPorts)))
            sa->KeptAliveAt = now;
    }
}

/// <summary>A NAT keepalive to send; the ports are as in <see cref="Sa.UdpPorts"/>.</summary>
internal readonly record struct Keepalive(Address Source, Address Destination, uint UdpPorts);

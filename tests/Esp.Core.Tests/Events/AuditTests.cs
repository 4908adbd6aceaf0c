namespace Esp.Core.Tests;

public sealed class AuditTests : GatewayTest
{
    private const int Label = 0xABCDE;

    [Theory, MemberData(nameof(Families))]
    public void The_five_auditable_events_have_all_their_fields(int v)
    {
        CauseAll(v);
        uint label = v == 6 ? Label : 0u;
        EventRecord[] events = [.. Rig.TakeEvents()
            .Where(e => e.Kind is not (EventKind.SequenceWarning or EventKind.SaNeeded))];
        Assert.Equal(
        [
            (EventKind.NoSa, "", 0x9999u, 7UL, Peer(v), WanAddress(v), label),
            (EventKind.Replay, In.Id, 0x2001, 5, Peer(v), WanAddress(v), label),
            (EventKind.Integrity, In.Id, 0x2001, 12, Peer(v), WanAddress(v), label),
            (EventKind.SequenceOverflow, Out.Id, 0x1001, uint.MaxValue, WanAddress(v), Peer(v), label),
            (EventKind.Fragment, "", 0x2001, 13, Peer(v), WanAddress(v), label),
        ], events.Select(e => (e.Kind, $"{e.Sa}", e.Spi, e.Sequence, $"{e.Source}", $"{e.Destination}", e.FlowLabel)));
        Assert.All(events, e => Assert.True(DateTime.UnixEpoch.AddTicks(e.UnixNanoseconds / 100).Year >= 2025));
    }

    [Fact]
    public void Auditing_can_be_switched_off_without_the_counters_or_the_lifetime_events()
    {
        Rig.Gateway.Audit = new(Enabled: false, 100);
        CauseAll(4);
        Assert.Equal([EventKind.SequenceWarning, EventKind.SaNeeded], Rig.TakeEvents().Select(e => e.Kind));

        Rig.Gateway.Audit = new(Enabled: true, 100);
        AssertDropped(DropReason.Replay, Rig.FromWan(In.Protect(Response(), 5)));
        Assert.Equal(EventKind.Replay, Assert.Single(Rig.TakeEvents()).Kind);
    }

    [Fact]
    public void A_flood_is_limited_counted_and_hides_no_other_kind()
    {
        Rig.Gateway.Audit = new(Enabled: true, EventsPerSecond: 10);
        Connect(sequence: 10);
        AssertDropped(DropReason.Replay, Rig.FromWan([.. Enumerable.Repeat(In.Protect(Response(), 5), 1000)]), 1000);
        AssertDropped(DropReason.Integrity, Rig.FromWan(In.Protect(Response(), 11).Flipped(^1)));
        Assert.Equal([.. Enumerable.Repeat(EventKind.Replay, 10), EventKind.Integrity],
            Rig.TakeEvents().Select(e => e.Kind));

        Rig.Wait(Second);
        Assert.Equal((989UL, 989UL), (Assert.Single(Rig.TakeEvents()).Suppressed, Rig.Counters.EventsSuppressed));
    }

    [Fact]
    public void Events_that_nobody_takes_are_still_counted()
    {
        Rig.Gateway.Audit = new(Enabled: true, EventsPerSecond: 100_000);
        AssertDropped(DropReason.NoSa, Rig.FromWan([.. Enumerable.Repeat(In.Protect(Response(), 5), 3000)]), 3000);
        EventRecord[] first = Rig.TakeEvents();
        Rig.Wait(Second);
        Assert.Equal(3000, first.Concat(Rig.TakeEvents()).Sum(e => 1 + (long)e.Suppressed));
    }

    private void CauseAll(int version)
    {
        Connect(version, sequence: 10);
        Rig.Apply(new Deletion(Out));
        Rig.Apply(Out with { Sequence = uint.MaxValue });
        byte[][] packets =
        [
            TestSa.Inbound(version, 0x9999).Protect(Response(), 7), In.Protect(Response(), 5),
            In.Protect(Response(), 12).Flipped(^1), In.Protect(Response(), 13).Fragment(0, 64),
        ];
        Assert.Empty(Rig.FromWan([.. packets.Select(Labelled)]));
        Assert.Empty(Rig.FromLan(Labelled(Request(version))));
        Assert.Empty(Rig.Wait(3 * Second));
        AssertDrops((DropReason.NoSa, 1), (DropReason.Replay, 1), (DropReason.Integrity, 1), (DropReason.Fragment, 1),
            (DropReason.SequenceOverflow, 1));

        static byte[] Labelled(byte[] ip) => ip.Version() == 6 ? ip.WithFlowLabel(Label) : ip;
    }
}

namespace Esp.Core.Tests;

public sealed class LifetimeTests : GatewayTest
{
    [Fact]
    public void The_counter_never_cycles_and_a_warning_comes_well_before_Cilium_12447()
    {
        Connect(sequence: 0xBFFFFFF0);
        Assert.Empty(Rig.TakeEvents());
        Rig.FromLan([.. Enumerable.Repeat(Request(), 32)]);
        Rig.Wait(Second);
        Assert.Equal(EventKind.SequenceWarning, Assert.Single(Rig.TakeEvents()).Kind);

        Rig = new();
        Connect(sequence: 0xFFFFFFFD);
        Assert.Equal([0xFFFFFFFE, 0xFFFFFFFF],
            Rig.FromLan(Request(), Request(), Request(), Request()).Select(f => f.Ip.Sequence()));
        AssertDrops((DropReason.SequenceOverflow, 2));
        Assert.Equal(2, Rig.TakeEvents().Count(e => e.Kind == EventKind.SequenceOverflow));
        Assert.Equal(SaCondition.Exhausted, Rig.StatusOf(Out).Condition);
    }

    [Fact]
    public void An_extended_counter_never_cycles()
    {
        Connect(change: s => s with { Esn = true }, sequence: ulong.MaxValue - 3);
        Assert.Equal(3, Rig.FromLan([.. Enumerable.Repeat(Request(), 5)]).Length);
        AssertDrops((DropReason.SequenceOverflow, 2));
    }

    [Fact]
    public void Without_anti_replay_the_counter_rolls_over_and_the_IVs_do_not()
    {
        Connect(change: s => s with { ReplayWindow = 0 }, sequence: 0xFFFFFFFE);
        SentFrame[] sent = Rig.FromLan(Request(), Request(), Request());
        Assert.Equal([0xFFFFFFFF, 0, 1], sent.Select(frame => frame.Ip.Sequence()));
        Assert.Distinct(sent.Select(frame => frame.Ip.Iv()));
        Assert.All(sent, frame => AssertProtected(Request(), [frame]));
    }

    [Theory]
    [InlineData(0, 5)]
    [InlineData(5 * 84, 0)]
    public void A_hard_volume_limit_is_exact_within_a_burst(ulong bytes, ulong packets)
    {
        Connect(change: s => s with { Hard = new(0, bytes, packets) });
        Assert.Equal(5, Rig.FromLan([.. Enumerable.Repeat(Request(), 8)]).Length);
        Assert.Equal(5, Rig.FromWan([.. Enumerable.Range(1, 8).Select(i => In.Protect(Response(), (ulong)i))]).Length);
        AssertDrops((DropReason.Expired, 6));
        AssertDropped(DropReason.Expired, Rig.FromWan(In.Protect(Response(), 9)));
    }

    [Fact]
    public void A_soft_limit_is_reported_once_and_a_hard_one_ends_the_SA()
    {
        Connect(change: s => s with { Soft = new(10, 0, 0), Hard = new(20, 0, 0) });
        Rig.Wait(9 * Second);
        Assert.Empty(Rig.TakeEvents());
        Rig.Wait(10 * Second);
        Assert.Equal([EventKind.SoftLifetime, EventKind.SoftLifetime], Rig.TakeEvents().Select(e => e.Kind));
        Assert.Equal(SaCondition.SoftExpired, Rig.StatusOf(Out).Condition);
        AssertProtected(Request(), Rig.FromLan(Request()));

        Rig.Wait(Second);
        Assert.Equal([EventKind.HardLifetime, EventKind.HardLifetime], Rig.TakeEvents().Select(e => e.Kind));
        AssertDropped(DropReason.Expired, [.. Rig.FromLan(Request()), .. Rig.FromWan(In.Protect(Response(), 1))], 2);
    }

    [Fact]
    public void A_burst_of_nothing_but_refusals_sends_nothing_VPP_ff71939c30a()
    {
        Connect(change: s => s with { Hard = new(1, 0, 0) });
        Rig.Wait(Second);
        byte[] stray = Packets.Datagram(Host(), Stranger());
        Assert.Empty(Rig.FromLan(Request(), Request(), Request(), stray, stray, stray));
        AssertDrops((DropReason.NoPolicy, 3), (DropReason.Expired, 3));
    }

    [Fact]
    public void The_newest_usable_SA_takes_over_within_a_burst()
    {
        Connect();
        Rig.Apply(TestSa.Outbound(4, 0x1002) with { Sequence = 0xFFFFFFFD },
            TestSa.Outbound(4, 0x1003).With(s => s with { Hard = new(0, 0, 2) }));
        Assert.Equal([0x1003, 0x1003, 0x1002, 0x1002, 0x1001, 0x1001u],
            Rig.FromLan([.. Enumerable.Repeat(Request(), 6)]).Select(frame => frame.Ip.Spi()));
    }
}

namespace Esp.Core.Tests;

public sealed class AntiReplayTests : GatewayTest
{
    [Fact]
    public void Copies_in_one_burst_are_replays_VPP_3b9374fa572()
    {
        Connect();
        Assert.Equal(2, Offer(10, 11, 11, 11).Length);
        AssertDrops((DropReason.Replay, 2));
        Assert.Equal(2UL, Rig.StatusOf(In).ReplayDrops);
    }

    [Fact]
    public void Copies_on_different_cores_are_replays_VPP_3b9374fa572()
    {
        Rig = new(workers: 3);
        Connect();

        // All pass the first check before any is committed.
        Rig.Prepare(0, Wan, [Framed(10), Framed(11)]);
        Rig.Prepare(1, Wan, [Framed(11)]);
        Rig.Prepare(2, Wan, [Framed(11)]);
        Array.ForEach([1, 0, 2], Rig.Finish);
        Assert.Equal(2, Rig.Io.TakeSent().Length);
        AssertDrops((DropReason.Replay, 2));

        byte[] Framed(ulong sequence) => Packets.Frame(Wan, In.Protect(Response(), sequence));
    }

    [Fact]
    public void A_full_window_still_knows_its_oldest_numbers_DPDK_librte_ipsec()
    {
        Connect(change: s => s with { ReplayWindow = 128 });
        Assert.Equal(128, Offer([.. Enumerable.Range(1, 128).Select(i => (ulong)i)]).Length);
        AssertDropped(DropReason.Replay, Offer(5));
    }

    [Theory]
    [InlineData(32)]
    [InlineData(64)]
    public void Late_packets_pass_only_inside_the_window(int width)
    {
        Connect(change: s => s with { ReplayWindow = width });
        Assert.Equal(2, Offer(1000, 1001 - (ulong)width).Length);
        AssertDropped(DropReason.Replay, Offer(1000 - (ulong)width));
    }

    [Fact]
    public void A_new_SA_accepts_1_and_never_0()
    {
        Connect();
        AssertDropped(DropReason.Replay, Offer(0));
        AssertDelivered(Response(), Offer(1));
    }

    [Fact]
    public void A_replay_is_refused_before_its_ICV_is_looked_at()
    {
        Connect(sequence: 5);
        AssertDropped(DropReason.Replay, Rig.FromWan(In.Protect(Response(), 5).Flipped(^1)));
    }

    [Fact]
    public void A_forged_number_does_not_move_the_window()
    {
        Connect();
        byte[] forged = In.Wrap(In.Protect(Response(), 1).Esp().With(4, 0x70));
        AssertDropped(DropReason.Integrity, Rig.FromWan(forged));
        AssertDelivered(Response(), Offer(1));
    }

    [Fact]
    public void With_the_check_off_any_number_passes()
    {
        Connect(change: s => s with { ReplayWindow = 0 });
        Assert.Equal(5, Offer(7, 7, uint.MaxValue, 0, 1).Length);
    }

    private SentFrame[] Offer(params ulong[] numbers) =>
        Rig.FromWan([.. numbers.Select(n => In.Protect(Response(), n))]);
}

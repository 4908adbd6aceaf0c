namespace Esp.Core.Tests;

public sealed class ClusterNodeTests : GatewayTest
{
    private const string OtherMac = "02000000000c", Broadcast = "ffffffffffff";

    private readonly IvLedger _ledger = IvLedger.Supplied();
    private readonly ClusterNode _node;

    public ClusterNodeTests()
    {
        Rig = new(ledger: _ledger);
        _node = new(Rig.Gateway, _ledger);
        Share(In, Out);
        Rig.Apply(new TestPolicy());
        _node.SupplyIvs([1UL << 56]);
        Renew();
    }

    [Fact]
    public void A_shared_SA_stands_by_until_it_is_granted()
    {
        AssertStandsBy();
        Assert.Equal(SaCondition.Standby, Rig.StatusOf(Out).Condition);
        Assert.Empty(Rig.TakeEvents());

        Grant(GrantStep.Start, 1, sequence: 500, reserved: 1000);

        Assert.Equal(501u, Only(Wan, Rig.FromLan(Request())).Sequence());
        AssertDropped(DropReason.Replay, Rig.FromWan(In.Protect(Response(), 500), In.Protect(Response(), 499)), 2);
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 501)));
    }

    [Fact]
    public void The_first_packet_after_the_deadline_is_dropped_with_no_help_from_the_control_thread()
    {
        Grant(GrantStep.Start, 1, reserved: 1000);
        AssertProtected(Request(), Rig.FromLan(Request()));
        Rig.Wait((3 * Second) - 1);
        AssertProtected(Request(), Rig.FromLan(Request()));

        Rig.Wait(1, 1);

        AssertStandsBy();
        Assert.Empty(Rig.TakeEvents());
        Renew();
        Assert.Equal(3u, Only(Wan, Rig.FromLan(Request())).Sequence());
    }

    [Fact]
    public void A_new_session_revives_no_grant_of_the_last()
    {
        Grant(GrantStep.Start, 1, reserved: 1000);
        Renew(session: 2);
        Grant(GrantStep.Extend, 1, reserved: 2000);
        AssertStandsBy();
    }

    [Fact]
    public void It_sends_only_what_is_reserved_and_reports_where_it_stopped()
    {
        Grant(GrantStep.Start, 1, sequence: 10, reserved: 12);
        Assert.Equal([11u, 12u], Rig.FromLan(Request(), Request(), Request()).Select(sent => sent.Ip.Sequence()));
        AssertDrops((DropReason.Unreserved, 1));
        Assert.Equal([new SaUsage(1, 12, 2, 168)], Usages(list => _node.TakeUsage(true, list)));
        Assert.Empty(Usages(list => _node.TakeUsage(true, list)));

        Grant(GrantStep.Extend, 1, reserved: 20);
        Assert.Equal(13u, Only(Wan, Rig.FromLan(Request())).Sequence());

        Assert.Equal([new SaUsage(1, 10, 0, 0), new SaUsage(1, 13, 3, 252)], Grant(GrantStep.Stop, 1));
        AssertStandsBy();
    }

    [Fact]
    public void An_SA_that_is_deleted_and_put_again_is_not_under_the_old_grant()
    {
        Grant(GrantStep.Start, 1, reserved: 1000);
        Rig.Apply(new Deletion(In), new Deletion(Out));
        Share(In, Out);

        Grant(GrantStep.Extend, 1, reserved: 2000);

        AssertStandsBy();
        Assert.Empty(Grant(GrantStep.Stop, 1));
    }

    [Fact]
    public void An_SA_that_is_only_put_again_keeps_its_grant_and_its_fence()
    {
        Grant(GrantStep.Start, 1, reserved: 1000);
        Share(In.With(settings => settings with { ReplayWindow = 4096 }), Out);
        AssertProtected(Request(), Rig.FromLan(Request()));
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));

        Rig.Wait(3 * Second);

        AssertStandsBy();
    }

    [Fact]
    public void The_nodes_own_SAs_know_no_fence_and_lend_no_state_to_a_shared_one()
    {
        Connect();
        Rig.Wait(10 * Second);
        AssertProtected(Request(), Rig.FromLan(Request()));

        Share(In, Out);

        AssertStandsBy();
    }

    [Fact]
    public void A_lifetime_goes_on_from_the_grant()
    {
        Share(In, Out = Out.With(settings => settings with { Hard = new(Seconds: 100, 0, 0) }));
        Grant(GrantStep.Start, 1, reserved: 1000, age: 99);
        AssertProtected(Request(), Rig.FromLan(Request()));
        Rig.Wait(Second);
        AssertDropped(DropReason.Expired, Rig.FromLan(Request()));
    }

    [Fact]
    public void IVs_come_only_from_supplied_ranges()
    {
        Share(In, Out = Out.With(settings => settings with { SenderId = 7, SenderIdBits = 8 }));
        Grant(GrantStep.Start, 1, reserved: 1000);
        AssertDropped(DropReason.NoIv, Rig.FromLan(Request()));
        Assert.Equal(1, _node.SupplyIvs([]).SenderRanges);

        Assert.Equal(0, _node.SupplyIvs([0x8123_0000_0000]).SenderRanges);

        Assert.Equal(0x0700_8123ul, Only(Wan, Rig.FromLan(Request())).Iv() >> 32);
    }

    [Theory, MemberData(nameof(Families))]
    public void A_service_address_is_announced_and_answered_for_only_within_the_fence(int version)
    {
        string own = version == 4 ? "198.18.0.77" : "2001:db8::77", asker = Host(version);
        byte[] question = version == 4
            ? Packets.Frame(Broadcast, HostMac, 0x0806, Packets.Arp(1, HostMac, asker, own))
            : Packets.Frame(Lan, Packets.Discovery(135, asker, "ff02::1:ff00:77", own, HostMac));
        byte[] Announcement(string mac) => version == 4
            ? Packets.Arp(1, mac, own, own)
            : Packets.Discovery(136, own, "ff02::1", own, mac).With(44, 0xA0).Summed();
        Assert.Empty(Rig.Receive(Lan, question));

        _node.SetAddresses([new(AddressOf(own), Lan)]);

        Assert.Contains(Announcement(PortMac(Lan)), Rig.Wait(Second / 50).Select(sent => sent.Ip));
        Assert.Equal(HostMac, Assert.Single(Rig.Receive(Lan, question)).To);
        Assert.Equal(own, Only(Lan, Rig.FromLan(Packets.Ping(asker, own))).Source());
        Assert.False(Renew());
        Assert.Empty(Rig.Receive(
            Lan, Packets.Frame(Broadcast, OtherMac, version == 4 ? 0x0806 : 0x86DD, Announcement(OtherMac))));
        Assert.True(Renew());

        Rig.Wait(3 * Second);
        Assert.Empty(Rig.Receive(Lan, question));
        Assert.Empty(Rig.Wait(20 * Second));

        Renew();
        Assert.Contains(Announcement(PortMac(Lan)), Rig.Wait(Second / 50).Select(sent => sent.Ip));
        _node.SetAddresses([]);
        Assert.Empty(Rig.Receive(Lan, question));
    }

    private protected override void CleanUp() => _ledger.Dispose();

    private static SaUsage[] Usages(Action<NativeList<byte>> fill)
    {
        using NativeList<byte> list = new();
        fill(list);
        return System.Runtime.InteropServices.MemoryMarshal.Cast<byte, SaUsage>(list.Bytes).ToArray();
    }

    private void Share(params TestSa[] sas)
    {
        using ChangeWriter changes = new();
        foreach (TestSa sa in sas)
            changes.Put(sa.Spec with { IsShared = true });
        Rig.Gateway.Database.Apply(changes.Bytes, Rig.Now);
    }

    private bool Renew(long session = 1) => _node.SetFence(new(session, Rig.Now + (3 * Second)));

    private SaUsage[] Grant(GrantStep step, uint number, ulong sequence = 0, ulong reserved = 0, long age = 0) =>
        Usages(list => _node.Apply([.. ((TestSa[])[In, Out]).Select(sa => new SaGrant
        {
            Id = new(sa.Id),
            Identity = sa.Spec.ComputeIdentity(),
            Number = number,
            Step = step,
            Sequence = sequence,
            Reserved = reserved,
            AgeSeconds = age,
        })], Rig.Now, list));

    private void AssertStandsBy()
    {
        AssertDropped(DropReason.Standby, Rig.FromLan(Request()));
        AssertDropped(DropReason.Standby, Rig.FromWan(In.Protect(Response(), 100_000)));
    }
}

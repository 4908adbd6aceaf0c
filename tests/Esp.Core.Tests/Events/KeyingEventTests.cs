namespace Esp.Core.Tests;

public sealed class KeyingEventTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void A_policy_without_an_SA_asks_for_one_now_and_then(int v)
    {
        byte[] packet = Packets.Datagram(Host(v), Remote(v));
        Rig.Apply(new TestPolicy("trap"));
        AssertDropped(DropReason.NoSa, Rig.FromLan(packet, packet), 2);
        EventRecord asked = Assert.Single(Rig.TakeEvents());
        Assert.Equal((EventKind.SaNeeded, "trap", "branch", Host(v), Remote(v), Udp, 1000, 2000),
            (asked.Kind, $"{asked.Policy}", $"{asked.Connection}", $"{asked.Source}", $"{asked.Destination}",
                (int)asked.Protocol, (int)asked.SourcePort, (int)asked.DestinationPort));

        Rig.Wait(KeyingEvents.SaNeededInterval);
        AssertDropped(DropReason.NoSa, Rig.FromLan(packet));
        Assert.Single(Rig.TakeEvents());
        Rig.Apply(Out);
        AssertProtected(packet, Rig.FromLan(packet));
        Assert.Empty(Rig.TakeEvents());
        Rig.Apply(new Deletion(Out));
        AssertDropped(DropReason.NoSa, Rig.FromLan(packet));
        Assert.Single(Rig.TakeEvents());
    }

    [Fact]
    public void Only_the_newest_authentic_packet_shows_a_new_NAT_mapping()
    {
        Connect(change: s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500 });
        TestSa moved = In.With(s => s with { UdpSourcePort = 40000, Source = AddressOf("198.18.128.9") });
        Rig.FromWan(In.Protect(Response(), 10));
        foreach (byte[] packet in (byte[][])[moved.Protect(Response(), 10), moved.Protect(Response(), 9),
            moved.Wrap(moved.Seal(Response(), 4, 11).Flipped(^1))])
        {
            Rig.FromWan(packet);
        }
        AssertDrops((DropReason.Replay, 1), (DropReason.Integrity, 1));
        Assert.DoesNotContain(Rig.TakeEvents(), record => record.Kind == EventKind.NatMapping);

        AssertDelivered(Response(), Rig.FromWan(moved.Protect(Response(), 11)));
        Rig.Wait(5 * Second);
        Rig.FromWan(moved.Protect(Response(), 12));
        EventRecord mapping = Assert.Single(Rig.TakeEvents());
        Assert.Equal((EventKind.NatMapping, In.Id, "198.18.128.9", 40000),
            (mapping.Kind, $"{mapping.Sa}", $"{mapping.Source}", (int)mapping.SourcePort));
    }

    [Fact]
    public void An_SA_knows_how_long_it_has_been_idle_whatever_keepalives_it_sends()
    {
        Connect(change: s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500, KeepaliveSeconds = 2 });
        Rig.Wait(10 * Second);
        Rig.FromLan(Request());
        Assert.Equal(0UL, Rig.StatusOf(Out).IdleSeconds);
        Assert.NotEmpty(Rig.Wait(7500 * Millisecond, 50 * Millisecond));
        Assert.Equal(7UL, Rig.StatusOf(Out).IdleSeconds);
    }
}

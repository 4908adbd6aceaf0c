namespace Esp.Core.Tests;

public sealed class LocalHostTests : GatewayTest
{
    private const string LanLinkLocal = "fe80::ff:fe00:100", WanLinkLocal = "fe80::ff:fe00:101";

    [Theory, MemberData(nameof(Families))]
    public void Ping_is_answered_on_each_side_and_through_the_tunnel(int v)
    {
        Connect();
        byte[] inside = Packets.Ping(Host(v), LanAddress(v)), outside = Packets.Ping(Peer(v), WanAddress(v));
        byte[] tunnelled = Packets.Ping(Remote(v), LanAddress(v));
        AssertAnswers(inside, Only(Lan, Rig.FromLan(inside)));
        AssertAnswers(outside, Only(Wan, Rig.FromWan(outside)));
        AssertAnswers(tunnelled, Out.Open(Only(Wan, Rig.FromWan(In.Protect(tunnelled, 1)))).Payload);
    }

    [Theory, MemberData(nameof(Families))]
    public void A_fragmented_ping_gets_a_fragmented_answer(int version)
    {
        byte[] ping = Packets.Ping(Host(version), LanAddress(version), 4000);
        AssertAnswers(ping, Rig.FromLan(ping.Fragments(1400)).Select(frame => frame.Ip).Joined());
    }

    [Theory, MemberData(nameof(Families))]
    public void A_protected_address_does_not_answer_the_unprotected_side(int version) =>
        AssertDropped(DropReason.NoPolicy, Rig.FromWan(Packets.Ping(Peer(version), LanAddress(version))));

    [Fact]
    public void A_link_local_address_answers_only_on_its_own_link()
    {
        AssertAnswers(Packets.Ping("fe80::2", WanLinkLocal),
            Only(Wan, Rig.FromWan(Packets.Ping("fe80::2", WanLinkLocal))));
        AssertDropped(DropReason.NotForUs, Rig.FromWan(Packets.Ping("fe80::2", LanLinkLocal)));
        AssertDropped(DropReason.NotForUs, Rig.FromLan(Packets.Ping("fe80::2", WanLinkLocal)));
    }

    [Fact]
    public void The_gateway_offers_no_other_service() => AssertDropped(DropReason.NotForUs,
        Rig.FromWan(Packets.Datagram(Peer(), WanAddress()), Packets.Syn(Peer(), WanAddress(), [])), 2);

    private static void AssertAnswers(byte[] ping, byte[] answer)
    {
        Assert.Equal((ping.Destination(), ping.Source()), (answer.Source(), answer.Destination()));
        Assert.Equal(ping.Version() == 4 ? 0 : 129, answer.Payload()[0]);
        Assert.Equal(ping.Payload()[4..], answer.Payload()[4..]);
        Assert.True(answer.HasValidPayload());
    }
}

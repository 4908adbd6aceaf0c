namespace Esp.Core.Tests;

/// <summary>An ICMP error holds the packet that it quotes, and goes where a reply to that packet would go.</summary>
public sealed unsafe class IcmpErrorPolicyTests : GatewayTest
{
    private static readonly TestSa OtherIn = TestSa.Inbound(spi: 0x2002) with { Connection = "other" };
    private static readonly TestSa OtherOut = TestSa.Outbound(spi: 0x1002) with { Connection = "other" };

    [Theory]
    [InlineData(4, false, 2000)]
    [InlineData(6, false, 2000)]
    [InlineData(4, true, 2000)]
    [InlineData(6, true, 2000)]
    [InlineData(4, false, 1000)]
    public void A_routers_error_takes_the_quoted_packets_tunnel_before_a_last_bypass_or_discard(
        int v, bool discards, int priority)
    {
        Connect();
        Rig.Apply(Everything(discards ? PolicyAction.Discard : PolicyAction.Bypass, priority));
        byte[] outward = Packets.TooBig(InsideRouter(v), Response(v, 600), 1300);
        byte[] inward = Packets.TooBig(Stranger(v), Request(v, 600), 1300);
        AssertProtected(outward, Rig.FromLan(outward));
        AssertDelivered(inward, Rig.FromWan(In.Protect(inward, 1)));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_bypass_for_ICMP_that_comes_first_does_not_take_it(int v)
    {
        Connect();
        Rig.Apply(Everything(PolicyAction.Bypass, 1) with { Protocol = (byte)IcmpOf(v) });
        byte[] error = Packets.TooBig(Host(v), Response(v), 1300);
        AssertProtected(error, Rig.FromLan(error));
        Assert.Equal(IcmpOf(v),
            Out.Open(Only(Wan, Rig.FromWan(In.Protect(Response(v).WithTtl(1), 1)))).Payload.Protocol());
        AssertDrops((DropReason.Ttl, 1));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_bypass_that_wins_only_by_its_id_does_not_take_it(int v)
    {
        Connect();
        Rig.Apply(Everything(PolicyAction.Bypass, 1000) with { Id = "all" });
        AssertDelivered(Response(v), Rig.FromWan(In.Protect(Response(v), 1)));
        byte[] error = Packets.TooBig(InsideRouter(v), Response(v), 1300);
        AssertProtected(error, Rig.FromLan(error));
    }

    [Theory, MemberData(nameof(Families))]
    public void Where_two_connections_may_have_delivered_a_packet_only_its_headers_go_back(int v)
    {
        Connect();
        Rig.Apply(OtherIn, OtherOut, new TestPolicy("other") { Connection = "other" });
        AssertDelivered(Response(v), Rig.FromWan(OtherIn.Protect(Response(v), 1)));
        byte[] headers = Response(v)[..(Response(v).HeaderLength() + 8)];
        AssertProtected(Packets.Icmp(Host(v), Remote(v), v == 4 ? 3 : 2, v == 4 ? 4 : 0, 1300, headers),
            Rig.FromLan(Packets.TooBig(Host(v), Response(v), 1300)));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_discard_that_comes_before_the_tunnel_holds(int v)
    {
        Connect();
        Rig.Apply(Everything(PolicyAction.Discard, 1) with { Protocol = (byte)IcmpOf(v) });
        AssertDropped(DropReason.Discard, Rig.FromLan(Packets.TooBig(InsideRouter(v), Response(v), 1300)));
        AssertDropped(DropReason.SelectorMismatch,
            Rig.FromWan(In.Protect(Packets.TooBig(Stranger(v), Request(v), 1300), 1)));
    }

    [Theory, MemberData(nameof(Families))]
    public void An_error_that_cannot_be_placed_is_dropped_and_never_bypassed(int v)
    {
        Rig.Apply(In, Out, new TestPolicy { Protocol = Udp, RemotePorts = [new(2000, 2000)] },
            Everything(PolicyAction.Bypass, 2000));
        byte[] Error(string to, byte[] quote) => Packets.Icmp(InsideRouter(v), to, v == 4 ? 11 : 3, 0, 0, quote);
        AssertDropped(DropReason.SelectorMismatch, Rig.FromLan(
            Error(Remote(v), Response(v, 400).Fragment(64, 200)),
            Error(Remote(v), Response(v)[..(Response(v).HeaderLength() + 2)]),
            Error(Stranger(v), Response(v))), 3);
    }

    [Theory, MemberData(nameof(Families))]
    public void An_error_in_fragments_is_judged_whole_and_a_large_ping_still_passes(int v)
    {
        Connect();
        Rig.Apply(Everything(PolicyAction.Bypass, 2000));
        byte[] error = Packets.Icmp(InsideRouter(v), Remote(v), v == 4 ? 11 : 3, 0, 0, Response(v, 500));
        AssertProtected(error, Rig.FromLan(error.Fragments(128)));

        byte[][] ping = Packets.Ping(Host(v), Stranger(v), 65_400).Fragments(1200);
        Assert.Equal(ping.Select(Packets.Forwarded), Rig.FromLan(ping).Select(frame => frame.Ip));
    }

    [Theory, MemberData(nameof(Families))]
    public void An_error_from_outside_passes_only_if_it_is_about_bypassed_traffic(int v)
    {
        Connect();
        Rig.Apply(Everything(PolicyAction.Bypass, 2000));
        byte[] honest = Packets.TooBig(Router(v), Packets.Datagram(Host(v), Stranger(v)), 1300);
        AssertDelivered(honest, Rig.FromWan(honest));
        AssertDropped(DropReason.Unprotected, Rig.FromWan(Packets.TooBig(Router(v), Request(v), 1300)));
    }

    [Fact]
    public void The_gateways_answer_leaves_by_the_connection_that_asked_or_not_at_all()
    {
        // The other connection's hosts lie behind a router on the first one's network, and so does the error's source.
        ConnectTwo("198.18.5.0/24", "198.19.0.0/24");
        Rig.Apply(Changes.Route("198.18.5.0/24", Lan, Host()));
        byte[] spent = Packets.Datagram(Remote(), "198.18.5.2").WithTtl(1);
        byte[] error = OtherOut.Open(Only(Wan, Rig.FromWan(OtherIn.Protect(spent, 1)))).Payload;
        Assert.Equal(LanAddress(), error.Source());
        Assert.Equal(spent, error.Payload()[8..]);
        AssertDrops((DropReason.Ttl, 1));

        Rig.Apply(new Deletion(OtherOut));
        Assert.Empty(Rig.FromWan(OtherIn.Protect(spent, 2)));
        AssertDrops((DropReason.NoSa, 1), (DropReason.Ttl, 1));
    }

    [Theory]
    [InlineData("198.19.0.0/24")]
    [InlineData("198.19.7.0/24")]
    public void One_tenants_host_puts_nothing_into_anothers_tunnel(string itsRemote)
    {
        ConnectTwo("198.18.2.0/24", itsRemote);
        Rig.Apply(Everything(PolicyAction.Bypass, 2000));
        byte[] forged = Packets.TooBig("198.18.2.5", Response(), 600);
        AssertDropped(DropReason.SelectorMismatch, Rig.Receive(OtherLan, Packets.Frame(OtherLan, forged)));

        // Once its network is protected no more, it is a router like any other.
        Rig.Apply(new Deletion(new TestPolicy("other")));
        AssertProtected(forged, Rig.Receive(OtherLan, Packets.Frame(OtherLan, forged)));
    }

    [Fact]
    public void The_next_router_may_report_from_another_connections_network()
    {
        ConnectTwo("198.18.5.0/24", "198.19.0.0/24");
        Rig.Apply(Changes.Route("198.18.5.0/24", Lan, Host()));
        byte[] error = Packets.TooBig(Host(), Packets.Datagram(Remote(), "198.18.5.2"), 1300);
        Assert.Equal(error.Forwarded(), OtherOut.Open(Only(Wan, Rig.FromLan(error))).Payload);
    }

    [Fact]
    public void The_exits_themselves_refuse_a_confined_packet()
    {
        ConnectTwo("198.18.2.0/24", "198.19.0.0/24");
        Pipeline pipeline = Rig.Gateway.Pipelines[0];
        Sa* own = (Sa*)Rig.Gateway.Sas.Find(new(Out.Id)), other = (Sa*)Rig.Gateway.Sas.Find(new(OtherOut.Id));
        Packet* packets = stackalloc Packet[3];
        for (int i = 0; i < 3; i++)
        {
            Mbuf* buffer = Rig.Io.Receive(Packets.Frame(Lan, Request()));
            Assert.True(IpParser.Parse(buffer, buffer->Data + 14, Request().Length, 4, Lan, packets + i));
            packets[i].Confine(own->Connection->Serial);
        }
        pipeline.Begin(pipeline.OwnBurst, 0, Rig.Now);
        pipeline.Forwarder.Bypass(packets, Side.Unprotected);
        pipeline.Sealer.Seal(packets + 1, other, pipeline.Outbound.PathOf(other, null));
        pipeline.Sealer.Seal(packets + 2, own, pipeline.Outbound.PathOf(own, null));
        pipeline.Finish(pipeline.OwnBurst);
        Assert.Equal(Request(), Out.Open(Only(Wan, Rig.Io.TakeSent())).Payload);
        AssertDrops((DropReason.SelectorMismatch, 2));
    }

    private static string InsideRouter(int version) => version == 4 ? "198.18.9.1" : "2001:db8:9::1";

    private static TestPolicy Everything(PolicyAction action, int priority) =>
        new("everything", action, priority) { Local = ["0.0.0.0/0", "::/0"], Remote = ["0.0.0.0/0", "::/0"] };

    private void ConnectTwo(string local, string remote)
    {
        Connect();
        Rig.Apply(OtherIn, OtherOut,
            new TestPolicy("other") { Connection = "other", Local = [local], Remote = [remote] });
    }
}

namespace Esp.Core.Tests;

public sealed class PolicyTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void What_matches_no_policy_is_dropped_on_both_sides(int version)
    {
        AssertDropped(DropReason.NoPolicy, Rig.FromLan(Request(version)));
        AssertDropped(DropReason.NoPolicy, Rig.FromWan(Response(version)));
    }

    [Fact]
    public void A_policy_without_an_SA_lets_nothing_out()
    {
        Rig.Apply(new TestPolicy(), new TestPolicy("rest", PolicyAction.Bypass, 2000));
        AssertDropped(DropReason.NoSa, Rig.FromLan(Request()));
    }

    [Theory, MemberData(nameof(Families))]
    public void Clear_text_is_refused_where_protection_is_demanded(int version)
    {
        Connect();
        AssertDropped(DropReason.Unprotected, Rig.FromWan(Response(version)));
    }

    [Theory, MemberData(nameof(Families))]
    public void Bypass_and_discard_hold_in_both_directions(int version)
    {
        Rig.Apply(new TestPolicy("p", PolicyAction.Bypass));
        Assert.Equal(Request(version).Forwarded(), Only(Wan, Rig.FromLan(Request(version))));
        AssertDelivered(Response(version), Rig.FromWan(Response(version)));
        Assert.Equal(2UL, Rig.Counters.Bypassed);

        Rig.Apply(new TestPolicy("p", PolicyAction.Discard));
        AssertDropped(DropReason.Discard, Rig.FromLan(Request(version)));
        AssertDropped(DropReason.Discard, Rig.FromWan(Response(version)));
    }

    [Fact]
    public void Priority_decides_then_the_id_and_never_the_prefix_length()
    {
        Connect();
        Rig.Apply(new TestPolicy("z", PolicyAction.Discard) { Remote = [Remote()] });
        AssertProtected(Request(), Rig.FromLan(Request()));
        Rig.Apply(new TestPolicy("a", PolicyAction.Discard) { Remote = ["0.0.0.0/0"] });
        AssertDropped(DropReason.Discard, Rig.FromLan(Request()));
        Rig.Apply(new TestPolicy(Priority: 999));
        AssertProtected(Request(), Rig.FromLan(Request()));
    }

    [Theory, MemberData(nameof(Families))]
    public void Local_and_remote_ports_swap_with_the_direction(int v)
    {
        Rig.Apply(In, Out,
            new TestPolicy { Protocol = Udp, LocalPorts = [new(1000, 1000)], RemotePorts = [new(2000, 2005)] });
        AssertProtected(Request(v), Rig.FromLan(Request(v)));
        AssertDelivered(Response(v), Rig.FromWan(In.Protect(Response(v), 1)));
        AssertDropped(DropReason.NoPolicy, Rig.FromLan(Packets.Datagram(Host(v), Remote(v), 84, 2000, 1000)));
        AssertDropped(DropReason.SelectorMismatch,
            Rig.FromWan(In.Protect(Packets.Datagram(Remote(v), Host(v), 84, 1000, 2000), 2)));
    }

    [Fact]
    public void Options_and_extension_headers_do_not_hide_ports()
    {
        Connect();
        Rig.Apply(new TestPolicy("no", PolicyAction.Discard, 1) { Protocol = Udp, RemotePorts = [new(2000, 2000)] });
        AssertDropped(DropReason.Discard,
            Rig.FromLan(Request(4).WithOptions(1, 1, 1, 1), Request(6).WithExtensions(0, 60, 43, 44, 60)), 2);
    }

    [Theory, MemberData(nameof(Families))]
    public void ICMP_is_selected_by_type_and_code(int v)
    {
        Rig.Apply(In, Out, new TestPolicy { Protocol = (byte)IcmpOf(v), MessageTypes = new(200 << 8, (200 << 8) | 1) });
        byte[] good = Packets.Icmp(Host(v), Remote(v), 200, 1, 0, []),
            back = Packets.Icmp(Remote(v), Host(v), 200, 0, 0, []);
        AssertProtected(good, Rig.FromLan(good));
        AssertDelivered(back, Rig.FromWan(In.Protect(back, 1)));
        AssertDropped(DropReason.NoPolicy,
            Rig.FromLan(Packets.Icmp(Host(v), Remote(v), 200, 2, 0, []), Packets.Ping(Host(v), Remote(v))), 2);
    }

    [Fact]
    public void A_peer_cannot_speak_for_another_connection_or_for_a_bypass()
    {
        Connect();
        Rig.Apply(new TestPolicy("other") { Connection = "other", Remote = ["198.19.5.0/24"] },
            new TestPolicy("open", PolicyAction.Bypass) { Remote = ["198.19.6.0/24"] },
            new TestPolicy("hole", Priority: 1) { Connection = "other", Remote = ["198.19.0.9"] },
            new TestPolicy("banned", PolicyAction.Discard, 1) { Remote = ["198.19.0.10"] });
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));

        string[] sources = ["198.19.5.2", "198.19.6.2", "198.19.7.2", "198.19.0.9", "198.19.0.10"];
        AssertDropped(DropReason.SelectorMismatch,
            Rig.FromWan([.. sources.Select((from, i) => In.Protect(Packets.Datagram(from, Host()), (ulong)i + 2))]), 5);
    }

    [Fact]
    public void Connections_of_equal_priority_may_share_selectors()
    {
        Connect();
        Rig.Apply(new TestPolicy("a") { Connection = "other" });
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));
    }

    [Theory, MemberData(nameof(Families))]
    public void An_ICMP_error_travels_with_the_traffic_that_it_quotes(int v)
    {
        Rig.Apply(In, Out, new TestPolicy { Protocol = Udp, RemotePorts = [new(2000, 2000)] });
        byte[] outward = Packets.TooBig(Stranger(v), Response(v), 1300),
            inward = Packets.TooBig(Stranger(v), Request(v), 1300);
        AssertProtected(outward, Rig.FromLan(outward));
        AssertDelivered(inward, Rig.FromWan(In.Protect(inward, 1)));

        byte[] otherPort = Packets.TooBig(Stranger(v), Packets.Datagram(Host(v), Remote(v), 84, 1000, 2001), 1300);
        byte[] otherHost = inward.Flipped(v == 4 ? 19 : 39).Mended().Summed();
        AssertDropped(DropReason.SelectorMismatch, Rig.FromWan(In.Protect(otherPort, 2), In.Protect(otherHost, 3)), 2);
    }

    [Fact]
    public void ESP_in_transit_passes_by_a_bypass_even_with_one_of_our_SPIs()
    {
        Connect();
        Rig.Apply(new TestPolicy("transit", PolicyAction.Bypass) { Remote = [Stranger()], Protocol = EspProtocol });
        byte[] transit = In.Wrap(In.Seal(Response(), 4, 1), Stranger(), Host());
        AssertDelivered(transit, Rig.FromWan(transit));
    }
}

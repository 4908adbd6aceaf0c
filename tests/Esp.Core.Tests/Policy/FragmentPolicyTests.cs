namespace Esp.Core.Tests;

public sealed class FragmentPolicyTests : GatewayTest
{
    private static readonly TestPolicy ByPort = new() { Protocol = Udp, RemotePorts = [new(2000, 2000)] };

    [Theory, MemberData(nameof(Families))]
    public void Without_port_rules_a_tunnel_carries_each_fragment_at_once(int version)
    {
        Connect();
        byte[] outward = Request(version, 200).Fragment(64, 64), inward = Response(version, 200).Fragment(64, 64);
        AssertProtected(outward, Rig.FromLan(outward));
        AssertDelivered(inward, Rig.FromWan(In.Protect(inward, 1)));
    }

    [Theory, MemberData(nameof(Families))]
    public void Later_fragments_follow_the_ports_of_the_first(int version)
    {
        Rig.Apply(In, Out, ByPort, new TestPolicy("rest", PolicyAction.Bypass, 2000));
        byte[][] outward = Request(version, 200).Fragments(64), inward = Response(version, 200).Fragments(64);
        Assert.Empty(Rig.FromLan(outward[1..]));
        Assert.Equal(outward.Select(Packets.Forwarded),
            Rig.FromLan(outward[0]).Select(frame => Out.Open(frame.Ip).Payload));
        Assert.Equal(inward.Select(Packets.Forwarded),
            Rig.FromWan([.. inward.Select((ip, i) => In.Protect(ip, (ulong)i + 1))]).Select(frame => frame.Ip));

        byte[][] other = Packets.Datagram(Host(version), Remote(version), 200, 1000, 53).Fragments(64);
        Assert.Equal(other.Select(Packets.Forwarded), Rig.FromLan(other).Select(frame => frame.Ip));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_lone_later_fragment_does_not_slip_past_a_port_rule(int version)
    {
        Rig.Apply(In, Out, ByPort, new TestPolicy("rest", PolicyAction.Bypass, 2000));
        byte[] inward = Response(version, 200).Fragment(64, 64);
        Assert.Empty(Rig.FromLan(Request(version, 200).Fragment(64, 64)));
        Assert.Empty(Rig.FromWan(inward, In.Protect(inward, 1)));
        AssertDropped(DropReason.Fragment, Rig.Wait(3 * Second), 3);
    }

    [Theory, MemberData(nameof(Families))]
    public void A_clear_fragment_does_not_complete_a_protected_datagram(int version)
    {
        Rig.Apply(In, Out, ByPort);
        byte[][] parts = Response(version, 150).Fragments(96);
        Assert.Empty(Rig.FromWan(In.Protect(parts[0], 1), parts[1]));
        AssertDropped(DropReason.Fragment, Rig.Wait(3 * Second), 2);
    }

    [Fact]
    public void A_later_IPv6_fragment_cannot_lie_about_its_protocol()
    {
        Rig.Apply(new TestPolicy("udp", PolicyAction.Discard, 1) { Protocol = Udp },
            new TestPolicy("rest", PolicyAction.Bypass));
        byte[][] parts = Response(6, 150).Fragments(96);
        AssertDropped(DropReason.Discard, Rig.FromWan(parts[1].With(40, Tcp), parts[0]), 2);
    }

    [Fact]
    public void A_first_IPv6_fragment_must_show_the_ports()
    {
        Rig.Apply(ByPort with { Action = PolicyAction.Discard }, new TestPolicy("rest", PolicyAction.Bypass, 2000));
        byte[] hidden = Packets.Ip(Remote(6), Host(6), 60, Response(6).WithExtensions(60)[40..]);
        byte[] Part(int from, int to, int more) => Packets.Ip(Remote(6), Host(6), 44,
            [60, 0, .. Be16(from | more), 0, 0, 0, 1, .. hidden[(40 + from)..(40 + to)]]);
        AssertDropped(DropReason.Fragment, Rig.FromWan(Part(0, 8, 1), Part(8, hidden.Length - 40, 0)), 2);
    }
}

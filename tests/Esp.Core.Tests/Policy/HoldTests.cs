namespace Esp.Core.Tests;

public sealed class HoldTests : GatewayTest
{
    private static readonly TestPolicy Hold = new("a-held", PolicyAction.Discard, 300) { Role = PolicyRole.Hold };
    private static readonly TestPolicy Tunnel = new(Priority: 400) { Role = PolicyRole.Negotiated };

    [Theory, MemberData(nameof(Families))]
    public void A_hold_closes_both_directions_against_a_bypass_and_a_static_tunnel(int version)
    {
        Rig.Apply(Hold, new TestPolicy("open", PolicyAction.Bypass, 2000));
        AssertDropped(DropReason.Discard, Rig.FromLan(Request(version)));
        AssertDropped(DropReason.Discard, Rig.FromWan(Response(version)));

        Connect();
        AssertDropped(DropReason.Discard, Rig.FromLan(Request(version)));
        AssertDropped(DropReason.SelectorMismatch, Rig.FromWan(In.Protect(Response(version), 1)));
    }

    [Theory, InlineData(4, 400), InlineData(6, 400), InlineData(4, 300)]
    public void Holds_give_way_to_a_negotiated_tunnel_behind_them(int version, int priority)
    {
        Rig.Apply(In, Out, Hold, Tunnel with { Priority = priority },
            Hold with { Id = "a-port-held", Priority = 200, Protocol = Udp, RemotePorts = [new(2000, 2000)] },
            Hold with { Id = "a-wide-held", Remote = ["0.0.0.0/0", "::/0"] });

        AssertProtected(Request(version), Rig.FromLan(Request(version)));
        AssertDelivered(Response(version), Rig.FromWan(In.Protect(Response(version), 1)));
        AssertDropped(DropReason.Unprotected, Rig.FromWan(Response(version)));
    }

    [Fact]
    public void A_hold_stands_if_a_bypass_comes_between_it_and_the_tunnel()
    {
        Rig.Apply(In, Out, Hold, Tunnel);
        AssertProtected(Request(), Rig.FromLan(Request()));

        Rig.Apply(new TestPolicy("between", PolicyAction.Bypass, 350));
        AssertDropped(DropReason.Discard, Rig.FromLan(Request()));
        AssertDropped(DropReason.Discard, Rig.FromWan(Response()));
    }

    [Fact]
    public void A_hold_leaves_alone_what_comes_before_it()
    {
        Rig.Apply(Hold, new TestPolicy("exception", PolicyAction.Bypass, 50));
        Assert.Equal(Request().Forwarded(), Only(Wan, Rig.FromLan(Request())));
    }
}

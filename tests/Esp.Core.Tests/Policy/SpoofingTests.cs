namespace Esp.Core.Tests;

public sealed class SpoofingTests : GatewayTest
{
    private static readonly TestPolicy Open =
        new("open", PolicyAction.Bypass) { Local = ["0.0.0.0/0", "::/0"], Remote = ["0.0.0.0/0", "::/0"] };

    [Theory]
    [InlineData("198.18.2.5")]
    [InlineData("198.18.5.5")]
    [InlineData("198.18.1.1")]
    [InlineData("2001:db8::5")]
    public void A_source_behind_the_gateway_does_not_come_in_by_a_bypass(string source)
    {
        Rig.Apply(Open, Changes.Route("198.18.5.0/24", Lan, Host()));
        byte[] packet = Packets.Datagram(source, Host(source.Contains(':') ? 6 : 4));
        AssertDropped(DropReason.Martian, Rig.FromWan(packet, packet.Fragment(0, 16)), 2);
        AssertDelivered(packet, Rig.Receive(OtherLan, Packets.Frame(OtherLan, packet)));
    }

    [Fact]
    public void A_longer_route_outside_or_a_default_route_inside_leaves_a_source_free()
    {
        Rig.Apply(Open, Changes.Route("198.19.0.0/16", Lan, Host()), Changes.Route("198.19.0.0/24", Wan, Router()),
            new Deletion(Changes.Route("::/0", Wan)), Changes.Route("::/0", Lan, Host(6)));
        AssertDelivered(Response(4), Rig.FromWan(Response(4)));
        AssertDelivered(Response(6), Rig.FromWan(Response(6)));
    }
}

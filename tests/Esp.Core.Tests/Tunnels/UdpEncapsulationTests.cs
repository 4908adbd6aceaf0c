namespace Esp.Core.Tests;

public sealed class UdpEncapsulationTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void Ports_lengths_and_checksums_are_right_DPDK_5d89d22e9e_VPP_26574dcd4f8(int outer)
    {
        Connect(outer, s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4501 });
        for (ulong i = 1; i <= 3; i++)
        {
            SentFrame[] sent = Rig.FromLan(Request());
            AssertProtected(Request(), sent);
            byte[] ip = sent[0].Ip, udp = ip.Payload();
            Assert.Equal((Udp, 4500, 4501, udp.Length), (ip.Protocol(), udp.U16(0), udp.U16(2), udp.U16(4)));
            Assert.True(outer == 4 ? udp.U16(6) == 0 : ip.HasValidPayload());
            AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), i)));
        }
    }

    [Fact]
    public void Port_4500_tells_keepalives_IKE_and_ESP_apart_VPP_992a4d0d4e2()
    {
        Connect(change: InUdp);
        Assert.Empty(Rig.FromWan([[.. In.Wrap([0xFF]), .. new byte[17]]]));
        Assert.Equal(1UL, Rig.Counters.KeepalivesReceived);
        AssertDropped(DropReason.NotForUs, Rig.FromWan(In.Wrap([0, 0, 0, 0, .. Secrets(28)])));
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1).With(26, 0, 0)));
        Assert.Empty(Rig.TakeEvents());
    }

    [Fact]
    public void An_SA_takes_only_its_own_encapsulation()
    {
        Connect();
        AssertDropped(DropReason.Encapsulation, Rig.FromWan(In.With(InUdp).Protect(Response(), 1)));
        Rig.Apply(In.With(InUdp));
        AssertDropped(DropReason.Encapsulation, Rig.FromWan(In.Protect(Response(), 1)));
    }

    [Fact]
    public void A_wrong_UDP_length_is_malformed()
    {
        Connect(change: InUdp);
        AssertDropped(DropReason.Malformed, Rig.FromWan(In.Protect(Response(), 1).Flipped(25)));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_keepalive_follows_each_silence(int outer)
    {
        Connect(outer, s => InUdp(s) with { KeepaliveSeconds = 20 });
        Assert.Empty(Rig.Wait(19 * Second, Second));
        AssertProtected(Request(), Rig.FromLan(Request()));
        Assert.Empty(Rig.Wait(19 * Second, Second));

        byte[] keepalive = Only(Wan, Rig.Wait(3 * Second, Second));
        Assert.Equal([0xFF], keepalive.Esp());
        Assert.Equal((Peer(outer), 4500, 9),
            (keepalive.Destination(), keepalive.Payload().U16(2), keepalive.Payload().U16(4)));
        Assert.True(outer == 4 || keepalive.HasValidPayload());
        Assert.Equal(2, Rig.Wait(40 * Second, Second).Length);
    }

    [Fact]
    public void A_port_that_sums_is_given_the_pseudo_header()
    {
        Rig.Gateway.Ports.SetUdpChecksumOffload(Wan, true);
        Connect(6, InUdp);
        byte[] ip = Only(Wan, Rig.FromLan(Request()));
        Assert.True(ip.With(46, Be16(~Reading.Sum(ip.Payload()))).HasValidPayload());
    }

    private static SaSettings InUdp(SaSettings settings) =>
        settings with { UdpSourcePort = 4500, UdpDestinationPort = 4500 };
}

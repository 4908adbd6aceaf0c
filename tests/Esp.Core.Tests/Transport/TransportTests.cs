namespace Esp.Core.Tests;

public sealed class TransportTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void ESP_goes_between_the_header_and_the_payload(int version)
    {
        ConnectHosts(version);
        byte[] packet = Request(version).WithTrafficClass(0xB9), esp = Only(Wan, Rig.FromLan(packet));
        Assert.Equal((Host(version), Remote(version), 50, 63, 0xB9),
            (esp.Source(), esp.Destination(), esp.Protocol(), esp.Ttl(), esp.TrafficClass()));
        Assert.Equal(packet.Payload(), Out.Open(esp).Payload);
        Assert.Equal(Udp, Out.Open(esp).NextHeader);
        AssertDelivered(Response(version), Rig.FromWan(In.ProtectPayload(Response(version), 1)));
    }

    [Fact]
    public void IPv4_options_stay_before_ESP()
    {
        byte[] options = [0x94, 4, 0, 0, 1, 1, 1, 0];
        ConnectHosts(4);
        byte[] esp = Only(Wan, Rig.FromLan(Request().WithOptions(options)));
        Assert.Equal(options, esp[20..28]);
        Assert.Equal(Request().Payload(), Out.Open(esp).Payload);
        AssertDelivered(Response().WithOptions(options),
            Rig.FromWan(In.ProtectPayload(Response(), 1).WithOptions(options)));
    }

    [Fact]
    public void ESP_follows_hop_by_hop_and_routing_headers_DPDK_2c1887fad0()
    {
        ConnectHosts(6);
        byte[] packet = Request(6).WithExtensions(0, 60, 43, 60), esp = Only(Wan, Rig.FromLan(packet));
        Assert.Equal((40 + 24, 50, 60), (esp.HeaderLength(), esp.Protocol(), Out.Open(esp).NextHeader));
        Assert.Equal(packet[64..], Out.Open(esp).Payload);

        byte[] answer = Response(6).WithExtensions(0, 60, 43, 60);
        AssertDelivered(answer, Rig.FromWan(In.Wrap(In.Seal(answer[64..], 60, 1)).WithExtensions(0, 60, 43)));
    }

    [Theory, MemberData(nameof(Families))]
    public void Fragments_are_joined_before_ESP_and_split_after_it(int version)
    {
        ConnectHosts(version);
        byte[] packet = Request(version, 3000);
        SentFrame[] sent = Rig.FromLan([.. Enumerable.Reverse(packet.Fragments(1200))]);
        Assert.All(sent, frame => Assert.InRange(frame.Ip.Length, 0, 1500));
        Assert.Equal(packet.Payload(), Out.Open(sent.Select(frame => frame.Ip).Joined()).Payload);

        byte[] answer = Response(version, 3000);
        Assert.Equal(answer.Forwarded(), Rig.FromWan(In.ProtectPayload(answer, 1).Fragments(1200)).Select(f => f.Ip)
            .Joined());
    }

    [Theory, MemberData(nameof(Families))]
    public void Checksums_are_repaired_behind_a_NAT_Moby_37115(int version)
    {
        ConnectHosts(version, s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500 });
        string hidden = Stranger(version), host = Host(version);
        byte[][] packets = [Packets.Datagram(hidden, host, 85), Packets.Syn(hidden, host, []),
            Packets.Ping(hidden, host)];
        SentFrame[] sent =
            Rig.FromWan([.. packets.Select((ip, i) => In.Wrap(In.Seal(ip.Payload(), ip.Protocol(), (ulong)i + 1)))]);
        Assert.Equal(3, sent.Count(frame => frame.Ip.Source() == Remote(version) && frame.Ip.HasValidPayload()));

        byte[] esp = Only(Wan, Rig.FromLan(Request(version)));
        Assert.Equal(Request(version).Payload(), Out.Open(esp).Payload);
        Assert.True(version == 4 || esp.HasValidPayload());
    }

    [Theory, MemberData(nameof(Families))]
    public void TFC_padding_after_a_UDP_datagram_is_removed(int version)
    {
        ConnectHosts(version);
        AssertDelivered(Response(version),
            Rig.FromWan(In.Wrap(In.Seal([.. Response(version).Payload(), .. new byte[200]], Udp, 1))));
    }

    [Fact]
    public void A_changed_source_fails_the_selector_check()
    {
        ConnectHosts(4);
        AssertDropped(DropReason.SelectorMismatch,
            Rig.FromWan(In.Wrap(In.Seal(Response().Payload(), Udp, 1), Stranger())));
    }

    [Fact]
    public void A_packet_of_the_other_family_has_no_SA()
    {
        ConnectHosts(4);
        AssertDropped(DropReason.NoSa, Rig.FromLan(Request(6)));
    }
}

namespace Esp.Core.Tests;

public sealed unsafe class LinkTests : GatewayTest
{
    [Fact]
    public void Only_IP_for_the_ports_own_MAC_address_is_forwarded()
    {
        Connect();
        AssertDropped(DropReason.NotForUs, Rig.Receive(Lan, Packets.Frame(RouterMac, HostMac, 0x0800, Request()),
            Packets.Frame("ffffffffffff", HostMac, 0x0800, Request()), Tagged(Packets.Frame(Lan, Request()), 5)), 3);
        AssertDropped(DropReason.NotIp, Rig.Receive(Lan, Packets.Frame(PortMac(Lan), HostMac, 0x88CC, Request())));
    }

    [Fact]
    public void Wrong_headers_are_malformed_on_both_sides()
    {
        Connect();
        byte[][] wrong = [Request().Flipped(10), Request()[..^1], Request(6)[..^1], Request().With(0, 0x44),
            Request()[..19], []];
        AssertDropped(DropReason.Malformed, [.. Rig.FromLan(wrong), .. Rig.FromWan(wrong)], 2 * wrong.Length);
        AssertDropped(DropReason.Malformed,
            Rig.Receive(Lan, new byte[13], Packets.Frame(PortMac(Lan), HostMac, 0x86DD, Request())), 2);
    }

    [Fact]
    public void A_tagged_port_sends_and_takes_only_its_VLAN()
    {
        Rig = new(wanVlan: 0x123);
        Connect(6, s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500 },
            keys: TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha256));
        SentFrame[] sent = Rig.FromLan(Request());
        AssertProtected(Request(), sent);
        Assert.Equal(0x81000123, sent[0].Bytes.U32(12));

        byte[] frame = Packets.Frame(Wan, In.Protect(Response(), 1));
        AssertDropped(DropReason.NotForUs, Rig.Receive(Wan, frame, Tagged(frame, 0x124)), 2);
        AssertDelivered(Response(), Rig.Receive(Wan, Tagged(frame, 0xA123)));
    }

    [Fact]
    public void A_frame_in_several_buffers_or_without_tailroom_is_too_big()
    {
        Connect();
        foreach (Action<nint> edit in (Action<nint>[])[b => ((Mbuf*)b)->PacketLength += 100, b =>
            ((Mbuf*)b)->Capacity--])
        {
            Rig.Prepare(0, Lan, [Packets.Frame(Lan, Request())], edit);
            Rig.Finish(0);
            AssertDropped(DropReason.TooBig, Rig.Io.TakeSent());
        }
    }

    [Fact]
    public void Overload_is_counted_and_ends_with_its_cause_VPP_issue_3460()
    {
        Connect();
        byte[][] burst = [.. Enumerable.Repeat(Request(), 64)];
        for (int i = 0; i < 20; i++)
        {
            Rig.Io.FramesLeft = 32;
            Assert.Equal(32, Rig.FromLan(burst).Length);
            AssertDrops((DropReason.QueueFull, 32));
        }
        Rig.Io.FramesLeft = long.MaxValue;
        Assert.Equal((64, 0), (Rig.FromLan(burst).Length, Rig.Io.InUse));
    }

    [Fact]
    public void A_flood_of_rare_packets_fills_only_their_own_queue()
    {
        Connect();
        byte[][] pings = [.. Enumerable.Repeat(Packets.Frame(Lan, Packets.Ping(Host(), LanAddress())), 64)];
        for (int i = 0; i <= Pipeline.ChoreCapacity / 64; i++)
            Rig.Run(0, Lan, pings);
        AssertDropped(DropReason.QueueFull, Rig.Io.TakeSent(), 64);
        Rig.Run(0, Lan, Packets.Frame(Lan, Request()));
        AssertProtected(Request(), Rig.Io.TakeSent());
    }

    [Fact]
    public void Without_buffers_only_what_needs_a_new_one_is_lost()
    {
        Connect();
        Rig.Io.BuffersLeft = 0;
        AssertDropped(DropReason.NoBuffer, Rig.FromLan(Request(4, 1500)));
        AssertDropped(DropReason.NoBuffer, Rig.FromWan(In.Protect(Response(), 1).Fragments(64)));
        AssertProtected(Request(), Rig.FromLan(Request()));
    }

    private static byte[] Tagged(byte[] frame, int tag) => [.. frame[..12], 0x81, 0, .. Be16(tag), .. frame[12..]];
}

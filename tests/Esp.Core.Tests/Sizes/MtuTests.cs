namespace Esp.Core.Tests;

public sealed class MtuTests : GatewayTest
{
    [Theory]
    [InlineData(4, 0, 1446)]
    [InlineData(4, 4500, 1438)]
    [InlineData(6, 0, 1426)]
    public void Each_size_fits_or_is_told_the_exact_MTU_or_is_split_OPNsense_3674(int outer, ushort udpPort, int mtu)
    {
        Connect(outer, s => s with { UdpSourcePort = udpPort, UdpDestinationPort = udpPort });
        for (int size = 1300; size <= 1500; size++)
        {
            SentFrame[] sent = Rig.FromLan(Request(4, size));
            Assert.Equal(size <= mtu ? 1 : 2,
                sent.Count(frame => frame.Ip.Length <= 1500 && frame.Ip.HasValidHeader()));
            byte[] esp = sent.Select(frame => frame.Ip).Joined();
            Assert.Equal(Request(4, size).Forwarded(), Out.Open(esp).Payload);

            foreach (byte[] packet in (byte[][])[Request(4, size).WithDf(), Request(6, size)])
            {
                if (size <= mtu)
                    AssertProtected(packet, Rig.FromLan(packet));
                else
                    AssertTooBig(mtu, packet, Only(Lan, Rig.FromLan(packet)));
            }
        }
    }

    [Theory]
    [InlineData(4, 1466)]
    [InlineData(6, 1466)]
    public void Transport_mode_has_its_own_exact_MTU(int version, int mtu)
    {
        ConnectHosts(version);
        Assert.Equal(1500, Only(Wan, Rig.FromLan(Request(version, mtu).WithDf())).Length);
        byte[] packet = Request(version, mtu + 1).WithDf();
        AssertTooBig(mtu, packet, Only(Lan, Rig.FromLan(packet)));
    }

    [Fact]
    public void Jumbo_frames_cross_whole_VPP_a9585fd2060()
    {
        Rig = new(lanMtu: 9000, wanMtu: 9600);
        Connect();
        foreach (int size in Enumerable.Range(1950, 151).Append(9000))
        {
            AssertProtected(Request(4, size), Rig.FromLan(Request(4, size)));
            AssertDelivered(Response(4, size), Rig.FromWan(In.Protect(Response(4, size), (ulong)size)));
        }
    }

    [Theory, MemberData(nameof(Families))]
    public void IPv6_of_1280_bytes_crosses_any_tunnel(int outer)
    {
        Rig = new(wanMtu: 1280);
        Connect(outer);
        Assert.Equal(Request(6, 1280).Forwarded(), Out.Open(Rig.FromLan(Request(6, 1280)).Select(f => f.Ip).Joined())
            .Payload);
        AssertTooBig(1280, Request(6, 1281), Only(Lan, Rig.FromLan(Request(6, 1281))));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_narrow_protected_link_is_reported_through_the_tunnel(int version)
    {
        Rig = new(lanMtu: 1300);
        Connect();
        AssertDelivered(Response(version, 1300), Rig.FromWan(In.Protect(Response(version, 1300), 1)));
        byte[] packet = Response(version, 1301).WithDf();
        AssertTooBig(1300, packet, Out.Open(Only(Wan, Rig.FromWan(In.Protect(packet, 2)))).Payload);
    }

    [Fact]
    public void Later_fragments_keep_only_the_options_that_ask_for_it()
    {
        Rig = new(lanMtu: 1300);
        Connect();
        byte[] packet = Response(4, 1400).WithOptions(7, 3, 4, 1, 0x94, 4, 0, 0);
        byte[][] parts = [.. Rig.FromWan(In.Protect(packet, 1)).Select(frame => frame.Ip)];
        Assert.Equal(packet.Forwarded(), parts.Joined());
        Assert.Equal([1, 1, 1, 1, 0x94, 4, 0, 0], parts[1][20..28]);
    }

    [Fact]
    public void Errors_are_limited_in_rate()
    {
        Connect();
        byte[][] flood = [.. Enumerable.Repeat(Request(4, 1500).WithDf(), 400)];
        Assert.Equal(250, Rig.FromLan(flood).Length);
        Rig.Wait(100 * Millisecond);
        Assert.Equal(50, Rig.FromLan(flood).Length);
        Assert.Equal(500UL, Rig.Counters.IcmpErrorsSuppressed);
        AssertDrops((DropReason.TooBig, 800));
    }

    [Theory, MemberData(nameof(Families))]
    public void Two_workers_share_no_fragment_id_VPP_issue_3538(int outer)
    {
        Rig = new(workers: 2);
        Connect(outer);
        for (int i = 0; i < 200; i++)
            Rig.Run(i % 2, Lan, Packets.Frame(Lan, Request(4, 1500)));
        uint[] ids = [.. Rig.Io.TakeSent().Select(frame => frame.Ip.FragmentFields().Id).Distinct()];

        // Both count in one row, so an id comes again only after all others.
        Assert.Equal(200, ids.Length);
        Assert.All(ids.Zip(ids[1..]), pair => Assert.Equal(1, (ushort)(pair.Second - pair.First)));
    }

    private void AssertTooBig(int mtu, byte[] cause, byte[] error)
    {
        byte[] icmp = error.Payload();
        Assert.Equal((cause.Source(), cause.Version() == 4 ? 0x0304 : 0x0200, (uint)mtu),
            (error.Destination(), icmp.U16(0), icmp.U32(4)));
        Assert.Equal(cause.Version() == 4 ? 576 : 1280, error.Length);
        Assert.Equal(cause[..(icmp.Length - 8)], icmp[8..]);
        Assert.True(error.HasValidPayload());
        AssertDrops((DropReason.TooBig, 1));
    }
}

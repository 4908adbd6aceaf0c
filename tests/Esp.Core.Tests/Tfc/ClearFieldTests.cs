namespace Esp.Core.Tests;

/// <summary>
/// No field outside the cipher tells a real packet from a dummy, or counts another connection's packets.
/// </summary>
public sealed class ClearFieldTests : GatewayTest
{
    [Theory]
    [InlineData(4, false, true)]
    [InlineData(4, false, false)]
    [InlineData(4, true, true)]
    [InlineData(4, true, false)]
    [InlineData(6, false, true)]
    [InlineData(6, false, false)]
    [InlineData(6, true, true)]
    [InlineData(6, true, false)]
    public void Real_packets_and_dummies_have_the_same_headers(int v, bool isTransport, bool isConstant)
    {
        Rig = new(workers: 2);
        TfcSettings tfc = isConstant ? new() { PacketsPerSecond = 100 } : new() { DummiesPerSecond = 100 };
        if (isTransport)
            ConnectHosts(v, s => s with { Tfc = tfc });
        else
            Connect(v, s => s with { Tfc = tfc });
        List<byte[]> sent = [];
        byte[][] packets = [Request(v).WithTrafficClass(0xBA), Request(v).WithDf().WithTtl(9), Request(v, 200)];
        for (int i = 0; i < 12; i++)
        {
            byte[] packet = v == 6 ? packets[i % 3].WithFlowLabel(i) : packets[i % 3];
            Rig.Run(i % 2, Lan, Packets.Frame(Lan, packet));
            sent.AddRange(Rig.Wait(30 * Millisecond, 10 * Millisecond).Select(frame => frame.Ip));
        }
        Assert.Equal(12, sent.Count(ip => Out.Open(ip).NextHeader != 59));
        Assert.InRange(sent.Count, 36, 48);
        Assert.All(sent, ip => Assert.True(ip.HasValidHeader()));
        Assert.Single(sent.Select(WithoutSequence).Distinct());
    }

    [Theory, MemberData(nameof(Families))]
    public void Another_connections_traffic_leaves_no_gaps(int outer)
    {
        Connect(outer);
        TestSa other = TestSa.Outbound(outer, 0x1002) with { Connection = "other", Keys = Out.Keys };
        Rig.Apply(other, new TestPolicy("other") { Connection = "other", Remote = [Stranger()] });
        List<byte[]> sent = [], split = [];
        for (int round = 1; round <= 20; round++)
        {
            int size = round % 2 == 0 ? 100 : 1500;
            byte[][] others = [.. Enumerable.Repeat(Packets.Datagram(Host(), Stranger(), size), round)];
            sent.AddRange(Rig.FromLan([.. others, Request(), Packets.Ping(Host(), LanAddress())])
                .Where(frame => frame.Port == Wan && frame.Ip.Length < 170 && frame.Ip.Spi() == Out.Settings.Spi)
                .Select(frame => frame.Ip));
            split.Add(Rig.FromLan(Request(4, 1500))[0].Ip);
        }
        Assert.Equal(20, sent.Count);
        Assert.Single(sent.Select(WithoutSequence).Distinct());
        Assert.Single(split.Select(ip => (ushort)(ip.FragmentFields().Id - ip.Sequence())).Distinct());
    }

    [Fact]
    public void The_gateways_own_packets_are_not_numbered_in_a_row()
    {
        int[] ids = [.. Rig.FromWan([.. Enumerable.Repeat(Packets.Ping(Router(), WanAddress()), 200)])
            .Select(frame => frame.Ip.U16(4))];
        Assert.InRange(ids.Zip(ids[1..], (a, b) => (ushort)(b - a)).Distinct().Count(), 190, 199);
    }

    [Fact]
    public void At_a_constant_rate_a_large_packet_is_split_before_encryption()
    {
        TfcSettings tfc = new() { PacketsPerSecond = 100, PadTo = TfcSettings.PadToMtu };
        Rig.Apply(In, Out.With(s => s with { Tfc = tfc }),
            new TestPolicy { Protocol = Udp, RemotePorts = [new(2000, 2000)] });
        Assert.Empty(Rig.FromLan(Request(4, 1500)));
        byte[][] sent = [.. Rig.Wait(40 * Millisecond, 10 * Millisecond).Select(frame => frame.Ip)];
        Assert.Equal([1500, 1500, 1500, 1500], sent.Select(ip => ip.Length));
        Assert.Equal(Request(4, 1500).Forwarded(),
            sent[..2].Select(ip => Out.Open(ip).Payload).Select(inner => inner[..inner.U16(2)]).Joined());
    }

    [Fact]
    public void A_waiting_packet_does_not_fall_to_a_bypass()
    {
        Connect(change: s => s with { Tfc = new() { PacketsPerSecond = 1 } });
        Rig.Apply(new TestPolicy("open", PolicyAction.Bypass, 2000));
        Assert.Empty(Rig.FromLan(Request()));
        Rig.Apply(new Deletion(Out), new Deletion(new TestPolicy()));
        AssertDropped(DropReason.SelectorMismatch, Rig.Wait(Second));
    }

    /// <summary>All that is in the clear but the length, less what the sequence number accounts for.</summary>
    private static string WithoutSequence(byte[] ip)
    {
        byte[] header = ip.Version() == 4
            ? ip[..20].With(2, [0, 0, .. Be16(ip.U16(4) - (int)ip.Sequence())]).With(10, 0, 0)
            : ip[..40].With(4, 0, 0);
        return $"{Convert.ToHexString(header)} {ip.Spi():x} {ip.Iv() - ip.Sequence():x}";
    }
}

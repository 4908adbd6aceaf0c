namespace Esp.Core.Tests;

public sealed class TfcTests : GatewayTest
{
    [Theory]
    [InlineData(500, 500)]
    [InlineData(TfcSettings.PadToMtu, 1446)]
    public void Padding_is_zeros_after_an_unchanged_packet(int padTo, int padded)
    {
        Connect(change: s => s with { Tfc = new() { PadTo = padTo } });
        foreach (byte[] packet in (byte[][])[Request(4, 28), Request(6), Request(4, 499), Request(4, 1000)])
        {
            Assert.Equal([.. packet.Forwarded(), .. new byte[Math.Max(0, padded - packet.Length)]],
                Out.Open(Only(Wan, Rig.FromLan(packet))).Payload);
        }
    }

    [Theory, MemberData(nameof(Families))]
    public void Padding_and_dummies_are_received_without_a_setting_VPP_8fce5463707(int inner)
    {
        Connect();
        AssertDelivered(Response(inner), Rig.FromWan(In.Protect([.. Response(inner), .. Secrets(200)], 1)));
        Assert.Empty(Rig.FromWan(In.Wrap(In.Seal(Response(inner), 59, 2)), In.Wrap(In.Seal([], 59, 3))));
        Assert.Equal((2UL, 3UL), (Rig.Counters.DummiesReceived, Rig.StatusOf(In).Sequence));
        Assert.Empty(Rig.TakeEvents());
    }

    [Theory, MemberData(nameof(Families))]
    public void Dummies_are_whole_ESP_packets_at_a_fixed_size_and_rate(int outer)
    {
        Connect(outer, s => s with { Tfc = new() { DummiesPerSecond = 50, DummyMinBytes = 100, DummyMaxBytes = 100 } });
        SentFrame[] sent = Rig.Wait(Second, 10 * Millisecond);
        Assert.Equal(Enumerable.Range(1, 50), sent.Select(frame => (int)frame.Ip.Sequence()));
        Assert.All(sent.Select(frame => Out.Open(Only(Wan, [frame]))), dummy =>
            Assert.Equal((59, 100, 0), (dummy.NextHeader, dummy.Payload.Length, (int)dummy.Payload.Max())));
    }

    [Fact]
    public void Dummies_may_have_random_sizes_and_gaps()
    {
        TfcSettings tfc = new() { DummiesPerSecond = 100, DummyMinBytes = 10, DummyMaxBytes = 13, RandomTiming = true };
        Connect(change: s => s with { Tfc = tfc });
        SentFrame[][] steps = [.. Enumerable.Range(0, 2000).Select(_ => Rig.Wait(10 * Millisecond, 10 * Millisecond))];

        // Eight standard deviations.
        Assert.InRange(steps.Sum(step => step.Length), 1640, 2360);
        Assert.Superset(new HashSet<int> { 0, 1, 2, 3 }, steps.Select(step => step.Length).ToHashSet());
        Assert.Equal([10, 11, 12, 13], steps.SelectMany(step => step).Select(f => Out.Open(f.Ip).Payload.Length)
            .Distinct().Order());
    }

    [Fact]
    public void A_constant_rate_looks_the_same_with_traffic_and_without()
    {
        ConnectAtConstantRate();
        byte[][] packets = [Request(4, 100), Request(6, 1400), Request(4, 28)];
        Assert.Empty(Rig.FromLan(packets));
        byte[][] sent = [.. Enumerable.Range(0, 6).Select(_ => Only(Wan, Rig.Wait(10 * Millisecond)))];
        Assert.All(sent, ip => Assert.Equal(1500, ip.Length));
        Assert.Equal([4, 41, 4, 59, 59, 59], sent.Select(ip => Out.Open(ip).NextHeader));
        Assert.Equal(packets.Select(Packets.Forwarded),
            packets.Select((ip, i) => Out.Open(sent[i]).Payload[..ip.Length]));
    }

    [Fact]
    public void At_a_constant_rate_the_outer_header_does_not_tell_dummies_from_traffic()
    {
        foreach (int outer in (int[])[4, 6])
        {
            ConnectAtConstantRate(outer);
            Assert.Empty(Rig.FromLan(Request(4).WithTrafficClass(0xBA), Request(6).WithFlowLabel(77),
                Request(4).WithDf()));
            byte[][] sent = [.. Rig.Wait(60 * Millisecond, Millisecond).Select(frame => frame.Ip)];
            Assert.Equal(3, sent.Count(ip => Out.Open(ip).NextHeader != 59));
            Assert.Single(sent.Select(ip => (ip.TrafficClass(), outer == 4 ? ip[6] : ip.FlowLabel())).Distinct());
        }
    }

    [Fact]
    public void Traffic_beyond_a_constant_rate_is_dropped()
    {
        ConnectAtConstantRate();
        AssertDropped(DropReason.RateLimit, Rig.FromLan([.. Enumerable.Repeat(Request(), 300)]), 300 - 256);
        Assert.Equal(256, Rig.Wait(3 * Second, 10 * Millisecond).Count(frame => Out.Open(frame.Ip).NextHeader == 4));
    }

    [Fact]
    public void Waiting_packets_go_with_their_SA()
    {
        ConnectAtConstantRate();
        Assert.Empty(Rig.FromLan(Request(), Request()));
        Rig.Apply(new Deletion(Out));
        AssertDropped(DropReason.NoSa, Rig.Wait(Second), 2);
    }

    private void ConnectAtConstantRate(int outer = 4) =>
        Connect(outer, s => s with { Tfc = new() { PacketsPerSecond = 100, PadTo = TfcSettings.PadToMtu } });
}

namespace Esp.Core.Tests;

/// <summary>What passes between a tunnel's inner and outer headers.</summary>
public sealed class HeaderTests : GatewayTest
{
    [Theory, MemberData(nameof(TunnelTests.FamilyPairs), MemberType = typeof(TunnelTests))]
    public void DSCP_is_copied_or_set_and_ECN_is_always_copied(int inner, int outer)
    {
        foreach (int? dscp in (int?[])[null, 0, 46])
        {
            Connect(outer, s => s with { Dscp = dscp });
            foreach (int value in (int[])[0xFF, 0x01, 0xB8, 0x2A])
            {
                byte[] packet = Request(inner).WithTrafficClass(value);
                SentFrame[] sent = Rig.FromLan(packet);
                AssertProtected(packet, sent);
                Assert.Equal(dscp is null ? value : (dscp << 2) | (value & 3), sent[0].Ip.TrafficClass());
            }
        }
    }

    [Theory, MemberData(nameof(TunnelTests.FamilyPairs), MemberType = typeof(TunnelTests))]
    public void Arriving_ECN_follows_the_table_of_RFC_6040_and_the_outer_DSCP_is_ignored(int inner, int outer)
    {
        // By inner, then outer codepoint: Not-ECT, ECT(1), ECT(0), CE.
        int[][] table = [[0, 0, 0, -1], [1, 1, 1, 3], [2, 1, 2, 3], [3, 3, 3, 3]];
        Connect(outer);
        for (int i = 0; i < 16; i++)
        {
            SentFrame[] sent = Rig.FromWan(
                In.Protect(Response(inner).WithTrafficClass(0x28 | (i / 4)), (ulong)i + 1)
                    .WithTrafficClass(0xB8 | (i % 4)));
            if (table[i / 4][i % 4] < 0)
                AssertDropped(DropReason.Ecn, sent);
            else
                AssertDelivered(Response(inner).WithTrafficClass(0x28 | table[i / 4][i % 4]), sent);
        }
    }

    [Theory]
    [InlineData("Copy", false, true)]
    [InlineData("Set", true, true)]
    [InlineData("Clear", false, false)]
    public void DF_is_copied_set_or_cleared(string setting, bool withoutDf, bool withDf)
    {
        Connect(change: s => s with { Df = Enum.Parse<DontFragment>(setting) });
        for (int i = 0; i < 2; i++)
        {
            Assert.Equal([withoutDf, withDf, withDf],
                Rig.FromLan(Request(), Request().WithDf(), Request(6)).Select(frame => frame.Ip.HasDf()));
        }
    }

    [Theory]
    [InlineData(null, 0xABCDE, 0)]
    [InlineData(0x12345, 0x12345, 0x12345)]
    public void The_flow_label_is_copied_or_set(int? setting, int fromIpv6, int fromIpv4)
    {
        Connect(6, s => s with { FlowLabel = setting });
        Assert.Equal([fromIpv6, fromIpv4],
            Rig.FromLan(Request(6).WithFlowLabel(0xABCDE), Request(4)).Select(frame => frame.Ip.FlowLabel()));
    }

    [Fact]
    public void Options_and_extension_headers_stay_inside()
    {
        Connect();
        foreach (byte[] packet in (byte[][])[Request(4).WithOptions(0x94, 4, 0, 0),
            Request(6).WithExtensions(0, 43, 60)])
        {
            SentFrame[] sent = Rig.FromLan(packet);
            AssertProtected(packet, sent);
            Assert.Equal(20, sent[0].Ip.HeaderLength());
        }
    }

    [Fact]
    public void Outer_options_and_extension_headers_are_skipped()
    {
        Connect(4);
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1).WithOptions(1, 1, 1, 0)));
        Connect(6);
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 2).WithExtensions(0, 60, 44)));
    }

    [Fact]
    public void The_checksum_is_right_after_the_TTL_falls_whatever_it_was()
    {
        Connect(keys: TestSa.KeysFor(Cipher.Null, Integrity.HmacSha256));
        byte[] packet = Request(4, 28);
        SentFrame[] sent = Rig.FromLan([.. Enumerable.Range(0, 65536).Select(id => packet.With(4, Be16(id)).Mended())]);
        Assert.Equal(65536, sent.Count(frame => frame.Ip.HasValidHeader() && frame.Ip[28..56].HasValidHeader()));
    }
}

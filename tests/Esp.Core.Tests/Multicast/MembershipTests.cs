namespace Esp.Core.Tests;

public sealed class MembershipTests : GatewayTest
{
    private const byte IsInclude = 1, IsExclude = 2, ToInclude = 3, ToExclude = 4, Allow = 5, Block = 6;

    [Theory]
    [InlineData(4, false)]
    [InlineData(4, true)]
    [InlineData(6, false)]
    [InlineData(6, true)]
    public void A_group_is_joined_reported_when_asked_for_and_left(int version, bool hasSource)
    {
        TestSa sa = Member(version, hasSource);
        Rig.Apply(sa);
        AssertReports(2, hasSource ? Allow : ToExclude, Rig.Wait(3 * Second));
        Rig.Apply(sa);
        Assert.Empty(Rig.Wait(3 * Second));

        Assert.Empty(Query(version, isOlder: false));
        AssertReports(1, hasSource ? IsInclude : IsExclude, Rig.Wait(3 * Second));
        Rig.Apply(new Deletion(sa));
        AssertReports(2, hasSource ? Block : ToInclude, Rig.Wait(3 * Second));

        void AssertReports(int count, byte record, SentFrame[] sent)
        {
            byte[] sources = hasSource ? BytesOf(Peer(version)) : [];
            byte[][] reports = AboutGroup(version, sent);
            Assert.Equal(count, reports.Length);
            Assert.All(reports, ip =>
            {
                Assert.Equal(version == 4 ? ("224.0.0.22", 0x22) : ("ff02::16", 143),
                    (ip.Destination(), (int)ip.Payload()[0]));
                Assert.Equal([0, 0, 0, 1, record, 0, 0, (byte)(hasSource ? 1 : 0), .. BytesOf(Group(version)),
                    .. sources], ip.Payload()[4..]);
            });
        }
    }

    [Theory]
    [InlineData(4, 0x16, "224.0.0.2")]
    [InlineData(6, 131, "ff02::2")]
    public void An_older_querier_is_answered_in_its_version(int version, int report, string allRouters)
    {
        Rig.Apply(Member(version, false));
        Rig.Wait(3 * Second);
        Query(version, isOlder: true);
        Assert.Equal([(Group(version), report)], Heard());
        Rig.Apply(new Deletion(Member(version, false)));
        Assert.Equal([(allRouters, report + 1), (allRouters, report + 1)], Heard());

        IEnumerable<(string, int)> Heard() =>
            AboutGroup(version, Rig.Wait(3 * Second)).Select(ip => (ip.Destination(), (int)ip.Payload()[0]));
    }

    [Fact]
    public void A_group_is_kept_while_any_SA_needs_it()
    {
        TestSa first = Member(4, false), second = first.With(s => s with { Spi = 0x2002 }) with { Id = "second" };
        Rig.Apply(first, second);
        Assert.Equal(2, Rig.Wait(3 * Second).Length);
        Rig.Apply(new Deletion(first));
        Assert.Empty(Rig.Wait(3 * Second));
    }

    [Fact]
    public void Each_port_joins_the_solicited_node_groups_of_its_addresses() => Assert.Equal(
        [(Lan, "ff02::1:ff00:1"), (Lan, "ff02::1:ff00:100"), (Wan, "ff02::1:ff00:1"), (Wan, "ff02::1:ff00:101")],
        Rig.Greetings.Select(frame => (frame.Port, $"{new System.Net.IPAddress(frame.Ip[^16..])}")).Distinct());

    private static TestSa Member(int version, bool hasSource) => TestSa.Inbound(version).With(s => s with
    {
        Destination = AddressOf(Group(version)),
        Lookup = hasSource ? SaLookup.SpiDestinationSource : SaLookup.SpiDestination,
    });

    /// <summary>Checks what all reports share: the side, one hop, the router alert and the checksum.</summary>
    private static byte[][] AboutGroup(int version, SentFrame[] sent)
    {
        byte[][] reports = [.. sent.Select(frame => Only(Wan, [frame]))];
        Assert.All(reports, ip =>
            Assert.True(ip.Ttl() == 1 && ip.HasValidPayload() && ip[version == 4 ? 20 : 42] is 0x94 or 5));
        return [.. reports.Where(ip => ip.Payload().AsSpan().IndexOf(BytesOf(Group(version))) >= 0)];
    }

    private SentFrame[] Query(int version, bool isOlder) => Rig.FromWan(version == 4
        ? Packets.Ip(Router(), "224.0.0.1", 2, [0x11, 100, .. new byte[isOlder ? 6 : 10]]).Summed().WithTtl(1)
        : Packets.Icmp("fe80::2", "ff02::1", 130, 0, 10_000 << 16, new byte[isOlder ? 16 : 20]).WithTtl(1)
            .WithExtensions(0));
}

using System.Net;
using Esp.Model;

namespace Esp.Certificates.Tests;

public class EncodingTests
{
    [Fact]
    public void The_address_example_of_appendix_B_holds() => Assert.Equal(
        "3035302B04030001013024" + "0304040A0020" + "0304000A0040" + "0303000A01" + "300C0304040A02300304000A0240"
            + "0303000A03" + "3006040200020500",
        Convert.ToHexString(ResourceWriter.Addresses(Party.Holdings(
            "ipv6-inherit 10.3.0.0/16@1 10.0.32.0/20@1 10.0.64.0/24@1 10.1.0.0/16@1 10.2.48.0/20@1 10.2.64.0/24@1"))));

    [Fact]
    public void The_identifier_example_of_appendix_C_holds() => Assert.Equal(
        "301AA014301202020087300802020BB802020F9F02021389A1020500",
        Convert.ToHexString(ResourceWriter.Identifiers(Party.Holdings("RDinherit AS5001 AS135 AS3000-3999"))));

    [Theory]
    [InlineData("0302000B" + "0302000A", "out of order")]
    [InlineData("0302000A" + "0303000A01", "overlap")]
    [InlineData("0302000A" + "0302000A", "overlap")]
    [InlineData("0302000A" + "0302000B", "adjacent")]
    [InlineData("3008" + "0302010A" + "0302000A", "must be a prefix")]
    [InlineData("3009" + "0303000B00" + "0302000C", "trailing bits")]
    [InlineData("3009" + "0302000B" + "0303000CFF", "trailing bits")]
    [InlineData("3008" + "0302000D" + "0302000A", "ends before it starts")]
    [InlineData("0302010B", "unused bits")]
    [InlineData("0306000A00000000", "longer than 32 bits")]
    [InlineData("0381020000", "not well-formed DER")]
    [InlineData("", "list is empty")]
    public void Any_other_encoding_of_addresses_is_named(string list, string cause) => Assert.Contains(
        cause, Refusal(Wrap("30", Wrap("30", "04020001" + Wrap("30", list))), addresses: true));

    [Theory]
    [InlineData("3006040200020500" + "3006040200010500", "out of order")]
    [InlineData("300704030001010500" + "3006040200010500", "out of order")]
    [InlineData("3006040200010500" + "3006040200010500", "twice")]
    [InlineData("3006040200030500", "neither IPv4 nor IPv6")]
    [InlineData("30050401010500", "2 or 3 bytes")]
    [InlineData("", "is empty")]
    public void Any_other_encoding_of_families_is_named(string families, string cause) =>
        Assert.Contains(cause, Refusal(Wrap("30", families), addresses: true));

    [Theory]
    [InlineData("020109" + "020105", "out of order")]
    [InlineData("020105" + "020106", "adjacent")]
    [InlineData("3006020101020109" + "020105", "overlap")]
    [InlineData("3006020105020105", "single number")]
    [InlineData("3006020106020105", "ends before it starts")]
    [InlineData("0201FF", "not within 0")]
    [InlineData("02050100000000", "not within 0")]
    [InlineData("02020005", "not well-formed DER")]
    public void Any_other_encoding_of_identifiers_is_named(string list, string cause) =>
        Assert.Contains(cause, Refusal(Wrap("30", Wrap("A0", Wrap("30", list))), addresses: false));

    [Fact]
    public void Whatever_is_taken_as_canonical_encodes_to_the_same_bytes()
    {
        List<Holding> holdings = Party.Holdings("10.0.0.0/8 11.0.0.3-11.2.0.0 200.0.0.0-255.255.255.255 ipv4-inherit@2 "
            + "::-::5 2001:db8::/32 AS7 AS300-70000 RD9 RD11");
        foreach (bool addresses in (bool[])[true, false])
        {
            Func<IEnumerable<Holding>, byte[]> write =
                addresses ? ResourceWriter.Addresses : ResourceWriter.Identifiers;
            int taken = 0;
            foreach (byte[] damaged in Damage.Of(write(holdings), 8000))
            {
                var reader = new ResourceReader();
                if (!Damage.Survives(() => Read(reader, damaged, addresses)) || reader.Flaw is not null)
                    continue;
                taken++;
                Assert.Equal(damaged, write(reader.Holdings.Select(holding =>
                    holding with { Blocks = holding.Blocks is null ? null : new RangeSet(holding.Blocks).Blocks })));
            }
            Assert.InRange(taken, 100, 7000);
        }
    }

    [Fact]
    public void A_set_answers_as_a_list_of_its_numbers_does()
    {
        var random = new Random(3779);
        for (int round = 0; round < 3000; round++)
        {
            Block[] blocks = [.. Enumerable.Range(0, random.Next(8)).Select(_ => Next())];
            (Block probe, var set) = (Next(), new RangeSet(blocks));
            HashSet<int> numbers = [.. blocks.SelectMany(Numbers)];
            Assert.Equal(numbers.IsSupersetOf(Numbers(probe)), set.Contains(probe));
            Assert.Equal(numbers.Overlaps(Numbers(probe)), set.Overlaps(probe));
        }

        Block Next() => (uint)random.Next(40) is var first ? new Block(first, first + (uint)random.Next(9)) : default;
        static IEnumerable<int> Numbers(Block b) => Enumerable.Range((int)b.First, (int)(b.Last - b.First) + 1);
    }

    [Theory]
    [InlineData("10.0.0.0", 23, true, true)]
    [InlineData("10.0.1.255", 32, true, true)]
    [InlineData("10.0.0.0", 22, false, true)]
    [InlineData("10.0.2.0", 24, false, false)]
    [InlineData("0.0.0.0", 0, false, true)]
    [InlineData("::10.0.0.1", 128, false, false)]
    [InlineData("2001:db8:1::", 48, true, true)]
    public void Resources_are_asked_in_prefixes(string address, int length, bool contains, bool overlaps)
    {
        IpResources held = IpResources.Of(Of("10.0.0.0", 24), Of("10.0.1.0", 24), Of("2001:db8::", 32));
        Prefix probe = Of(address, length);
        Assert.Equal((contains, overlaps), (held.Contains(probe), held.Overlaps(probe)));
        Assert.Equal((contains, overlaps),
            (held.Contains(IpResources.Of(probe)), held.Overlaps(IpResources.Of(probe))));
        Assert.False(IpResources.All.Contains(default(Address)));

        static Prefix Of(string text, int bits) => new(Address.From(IPAddress.Parse(text)), bits);
    }

    [Theory]
    [InlineData("10.1")]
    [InlineData("010.0.0.0/8")]
    [InlineData("10.0.0.1/8")]
    [InlineData("10.0.0.0/33")]
    [InlineData("10.0.0.9-10.0.0.1")]
    [InlineData("10.0.0.1-::1")]
    [InlineData("fe80::1%1")]
    [InlineData("10.0.0.0/8@256")]
    public void A_doubtful_block_is_not_read(string text) => Assert.Null(ResourceText.ParseAddresses(text));

    private static string Wrap(string tag, string content) => $"{tag}{content.Length / 2:X2}{content}";

    private static void Read(ResourceReader reader, byte[] encoded, bool addresses) => Der.Guard("it", () =>
    {
        (addresses ? (Action<ReadOnlyMemory<byte>>)reader.ReadAddresses : reader.ReadIdentifiers)(encoded);
        return reader;
    });

    private static string? Refusal(string hex, bool addresses)
    {
        var reader = new ResourceReader();
        return Record.Exception(() => Read(reader, Convert.FromHexString(hex), addresses))?.Message ?? reader.Flaw;
    }
}

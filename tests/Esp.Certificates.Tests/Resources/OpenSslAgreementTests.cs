using System.Text.RegularExpressions;

namespace Esp.Certificates.Tests;

public sealed class OpenSslAgreementTests : IDisposable
{
    private static readonly Family[] Families =
        [Family.Ipv4, new(Space.Ipv4, 1), new(Space.Ipv4, 2), Family.Ipv6, new(Space.Ipv6, 1), Family.Asn, Family.Rdi];

    private readonly Workspace _here = new();
    private readonly Random _random = new(3779);

    public void Dispose() => _here.Dispose();

    [Fact]
    public void Both_encode_and_print_generated_sets_alike()
    {
        _here.OpenSsl("genpkey -algorithm ed25519 -out key").Succeeds();
        for (int round = 0; round < 40; round++)
        {
            List<Holding> holdings = Generate(family => _random.Next(6) == 0 ? null : Blocks(family));
            string text = _here.OpenSsl("req -x509 -key key -subj /CN=x -text", "-addext",
                $"sbgp-ipAddrBlock=critical,{Setting(holdings, addresses: true)}", "-addext",
                $"sbgp-autonomousSysNum=critical,{Setting(holdings, addresses: false)}").Succeeds();
            Certificate theirs = Certificate.ReadAll(System.Text.Encoding.ASCII.GetBytes(text))[0];

            Assert.Null(theirs.Flaw);
            Assert.Equal(ResourceWriter.Addresses(holdings), theirs.Extensions[Extensions.Addresses]);
            Assert.Equal(ResourceWriter.Identifiers(holdings), theirs.Extensions[Extensions.Identifiers]);
            Assert.Equal(Regex.Matches(text, @"(?m)^ {18}([0-9a-f:./-]+)$").Select(line => line.Groups[1].Value),
                theirs.Holdings.SelectMany(holding => ResourceText.Format(holding.Family, holding.Blocks ?? [])));
        }
    }

    [Fact]
    public void Both_judge_generated_chains_alike()
    {
        int valid = 0;
        for (int round = 0; round < 60; round++)
        {
            List<Holding> top = Generate(Blocks), middle = Below(top, top);
            Party root = Party.Root(Party.Ca("root") with { Holdings = top });
            Party sub = root.Sign(Party.Ca("sub") with { Holdings = middle });
            Party leaf = sub.Sign(Party.Client() with { Holdings = Below(middle, top) });
            foreach ((string name, Party party) in new[] { ("root", root), ("sub", sub), ("leaf", leaf) })
                File.WriteAllBytes(_here[name], Pem.Write("CERTIFICATE", [party.Certificate.Encoded]));

            Result theirs =
                _here.OpenSsl($"verify -attime {Party.Now.ToUnixTimeSeconds()} -trusted root -untrusted sub leaf");
            Verdict ours = root.Judge([sub, leaf]);
            Assert.True(ours.IsValid == (theirs.Status == 0), $"{ours.Reason} | {theirs.Errors}");
            valid += ours.IsValid ? 1 : 0;
        }
        Assert.InRange(valid, 10, 50);
    }

    private static string Setting(List<Holding> holdings, bool addresses) => string.Join(',',
        from holding in holdings
        where holding.Family.IsAddress == addresses
        let name = holding.Family.Space switch
        {
            Space.Ipv4 => "IPv4",
            Space.Ipv6 => "IPv6",
            Space.Asn => "AS",
            _ => "RDI",
        }
        from text in holding.Blocks is null ? ["inherit"] : ResourceText.Format(holding.Family, holding.Blocks)
        let spelled = Regex.Replace(text, "((?:[0-9a-f]+:){7}):", "${1}0")
        select holding.Family.Safi is { } safi ? $"{name}-SAFI:{safi}:{spelled}" : $"{name}:{spelled}");

    private List<Holding> Generate(Func<Family, IReadOnlyList<Block>?> blocks) =>
    [
        .. Families.Where(family => family == Family.Ipv4 || family == Family.Asn || _random.Next(2) == 0)
            .Select(family => new Holding(family, blocks(family))),
    ];

    /// <summary>Mostly the same or less, and now and then one number more.</summary>
    private List<Holding> Below(List<Holding> issuer, List<Holding> top) =>
    [
        .. issuer.Zip(top, (holding, first) => _random.Next(4) == 0 ? holding with { Blocks = null } : holding with
        {
            Blocks = new RangeSet((holding.Blocks ?? first.Blocks!).Select(block => _random.Next(24) switch
            {
                0 when block.First > 0 => block with { First = block.First - 1 },
                1 when block.Last < holding.Family.Whole.Last => block with { Last = block.Last + 1 },
                < 10 => block with { Last = block.First + ((block.Last - block.First) / 2) },
                _ => block,
            })).Blocks,
        }),
    ];

    private IReadOnlyList<Block> Blocks(Family family) => new RangeSet(Enumerable.Range(0, _random.Next(1, 6))
        .Select(_ =>
        {
            UInt128 one = Number(family), other = Number(family), hosts = Block.Ones(_random.Next(family.Bits));
            return _random.Next(4) == 0
                ? new Block(UInt128.Min(one, other), UInt128.Max(one, other) | hosts)
                : new Block(one & ~hosts, one | hosts);
        })).Blocks;

    /// <summary>Rich in runs of zeros and ones, which is where encodings go wrong.</summary>
    private UInt128 Number(Family family) => Enumerable.Range(0, family.Bits / 8).Aggregate(UInt128.Zero,
        (number, _) =>
            (number << 8) | (uint)(_random.Next(4) switch { 0 or 1 => 0, 2 => 255, _ => _random.Next(256) }));
}

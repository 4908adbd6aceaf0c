using System.Globalization;
using System.Security.Cryptography;
using System.Text;
using Esp.Certificates;

namespace Esp.Control;

/// <summary>A client's IP blocks. Two grants of the same blocks are equal, whichever certificates carry them.</summary>
internal sealed class Grant : IEquatable<Grant>
{
    public Grant(IpResources blocks)
    {
        Blocks = blocks;
        Text = $"{Format(blocks.Ipv4)};{Format(blocks.Ipv6)}";
        Digest = Convert.ToHexStringLower(SHA256.HashData(Encoding.ASCII.GetBytes(Text)), 0, 16);
    }

    public IpResources Blocks { get; }

    /// <summary>As it is stored: the IPv4 ranges in hex, a semicolon, and the IPv6 ranges.</summary>
    public string Text { get; }

    public string Digest { get; }

    /// <exception cref="InvalidDataException"/>
    public static Grant Parse(string text) => text.Split(';') is [var ipv4, var ipv6]
        ? new(new IpResources(ParseSet(ipv4), ParseSet(ipv6)))
        : throw new InvalidDataException("a grant is missing");

    public bool Covers(Policy policy) => policy.Local.All(Blocks.Contains);

    public bool Equals(Grant? other) => Digest == other?.Digest;

    public override bool Equals(object? obj) => Equals(obj as Grant);

    public override int GetHashCode() => Digest.GetHashCode(StringComparison.Ordinal);

    private static string Format(RangeSet set) => string.Join(',', set.Blocks.Select(b => $"{b.First:x}-{b.Last:x}"));

    private static RangeSet ParseSet(string text) => new(text.Split(',', StringSplitOptions.RemoveEmptyEntries)
        .Select(range => range.Split('-')).Select(ends => new Block(Number(ends[0]), Number(ends[^1]))));

    private static UInt128 Number(string hex) =>
        UInt128.TryParse(hex, NumberStyles.AllowHexSpecifier, null, out UInt128 number) ? number : 0;
}

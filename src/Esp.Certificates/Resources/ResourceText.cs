using System.Globalization;
using System.Net;
using Esp.Model;

namespace Esp.Certificates;

/// <summary>Resources as people read and type them.</summary>
internal static class ResourceText
{
    public static IEnumerable<string> Format(Family family, IEnumerable<Block> blocks) =>
        blocks.Select(block => Format(family, block));

    /// <summary>Spelled as OpenSSL prints it, so that the two can be compared as text.</summary>
    public static string Format(Family family, Block block)
    {
        string first = Format(family, block.First);
        if (family.IsAddress && block.PrefixLength(family.Bits) is { } length)
            return $"{first}/{length}";
        return block.First == block.Last ? first : $"{first}-{Format(family, block.Last)}";
    }

    /// <summary>An address, a prefix, a range, "ipv4-inherit" or "ipv6-inherit"; each may end in "@SAFI".</summary>
    public static (Family Family, Block? Block)? ParseAddresses(string text)
    {
        byte? safi = null;
        if (text.Split('@') is [var rest, var suffix])
        {
            if (!byte.TryParse(suffix, NumberStyles.None, null, out byte number))
                return null;
            (text, safi) = (rest, number);
        }
        switch (text.ToLowerInvariant().Split('-', StringSplitOptions.TrimEntries))
        {
            case [var space and ("ipv4" or "ipv6"), "inherit"]:
                return (new Family(space == "ipv4" ? Space.Ipv4 : Space.Ipv6, safi), null);
            case [var one] when ParsePrefix(one) is { } prefix && prefix == prefix.Network:
                return (FamilyOf(prefix.Address), IpResources.ToBlock(prefix));
            case [var low, var high] when ParseAddress(low) is { } first && ParseAddress(high) is { } last
                && first.Version == last.Version && Number(first) <= Number(last):
                return (FamilyOf(first), new Block(Number(first), Number(last)));
            default:
                return null;
        }

        Family FamilyOf(Address address) => new(address.Version == 4 ? Space.Ipv4 : Space.Ipv6, safi);
        static UInt128 Number(Address address) => IpResources.ToBlock(new Prefix(address, address.Bits)).First;
    }

    /// <summary>A number, a range or "inherit".</summary>
    public static (Family Family, Block? Block)? ParseIdentifiers(Family family, string text)
    {
        return text.ToLowerInvariant().Split('-', StringSplitOptions.TrimEntries) switch
        {
            ["inherit"] => (family, null),
            [var one] when Number(one) is { } id => (family, new Block(id, id)),
            [var low, var high] when Number(low) is { } first && Number(high) is { } last && first <= last =>
                (family, new Block(first, last)),
            _ => null,
        };

        static uint? Number(string digits) =>
            uint.TryParse(digits is ['a', 's', .. var bare] ? bare : digits, NumberStyles.None, null, out uint id)
                ? id
                : null;
    }

    /// <summary>Stricter than <see cref="IPAddress"/>, which takes "10.1", octal, brackets and zones.</summary>
    public static Address? ParseAddress(string text) => IPAddress.TryParse(text, out IPAddress? address)
        && (text.Contains(':') ? text.All(c => char.IsAsciiHexDigit(c) || c is ':' or '.') : address.ToString() == text)
            ? Address.From(address)
            : null;

    private static Prefix? ParsePrefix(string text) => text.Split('/') switch
    {
        [var one] when ParseAddress(one) is { } address => new Prefix(address, address.Bits),
        [var start, var digits] when ParseAddress(start) is { } address
            && byte.TryParse(digits, NumberStyles.None, null, out byte length) && length <= address.Bits =>
            new Prefix(address, length),
        _ => null,
    };

    private static string Format(Family family, UInt128 number)
    {
        if (!family.IsAddress)
            return $"{number}";
        if (family.Space == Space.Ipv4)
            return string.Join('.', Enumerable.Range(1, 4).Select(i => (byte)(number >> (32 - (8 * i)))));

        // OpenSSL shortens only the zeros at the end.
        int groups = 8 - ((int)UInt128.TrailingZeroCount(number) / 16);
        return string.Join(':', Enumerable.Range(1, groups).Select(i => $"{(ushort)(number >> (128 - (16 * i))):x}"))
            + (groups < 8 ? "::" : "");
    }
}

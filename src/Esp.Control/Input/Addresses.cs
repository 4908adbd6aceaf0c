using System.Buffers;
using System.Buffers.Binary;
using System.Globalization;
using System.Net;

namespace Esp.Control;

/// <summary>Reads addresses strictly: <see cref="IPAddress"/> alone would take "10.1", octal and zones.</summary>
internal static class Addresses
{
    private static readonly SearchValues<char> Ipv6Characters = SearchValues.Create("0123456789abcdefABCDEF:.");

    public static Address? Address(this Field field) =>
        Parse(field.Token()) ?? field.Refuse<Address>("must be an IP address, such as 198.18.0.1 or 2001:db8::1");

    /// <summary>An address that one host can have.</summary>
    public static Address? HostAddress(this Field field) => field.Address() is not { } address ? null
        : IsOfOneHost(address) ? address : field.Refuse<Address>("must be the unicast address of a host");

    /// <summary>A prefix without host bits; a bare address stands for itself alone.</summary>
    public static Prefix? Network(this Field field) => ParsePrefix(field.Token()) switch
    {
        null => field.Refuse<Prefix>("must be a prefix, such as 198.18.0.0/24 or 2001:db8::/64, or an address"),
        { } prefix when prefix != prefix.Network =>
            field.Refuse<Prefix>($"has host bits set; the network is {prefix.Network}"),
        { } prefix => prefix,
    };

    public static Prefix? InterfaceAddress(this Field field) =>
        field.Token().Contains('/') && ParsePrefix(field.Token()) is { } own && IsInterfaceAddress(own)
            ? own
            : field.Refuse<Prefix>("must be a unicast address with its network's length, such as 198.18.0.1/24");

    public static bool IsInterfaceAddress(Prefix own) => own.Length > 0 && IsOfOneHost(own.Address);

    public static Mac? Mac(this Field field)
    {
        string digits = field.Token().Replace(":", "").Replace("-", "").Replace(".", "");
        if (digits is ['0', 'x' or 'X', ..])
            digits = digits[2..];
        if (digits.Length != 12 || !digits.All(char.IsAsciiHexDigit))
            return field.Refuse<Mac>("must be an Ethernet address, such as 02:00:00:00:01:01");
        var mac = new Mac(BinaryPrimitives.ReadUInt64LittleEndian(Convert.FromHexString(digits + "0000")));
        return mac.IsNone || mac.IsMulticast ? field.Refuse<Mac>("must be a unicast address, and not all zeros") : mac;
    }

    private static bool IsOfOneHost(Address address) => !address.IsMulticast && !address.IsUnspecified
        && !address.IsLoopback && address != Model.Address.V4(uint.MaxValue);

    public static Prefix? ParsePrefix(ReadOnlySpan<char> text)
    {
        int slash = text.IndexOf('/');
        if (Parse(slash < 0 ? text : text[..slash]) is not { } address)
            return null;
        if (slash < 0)
            return new Prefix(address, address.Bits);
        return TryDecimalByte(text[(slash + 1)..], out byte length) && length <= address.Bits
            ? new Prefix(address, length)
            : null;
    }

    public static Address? Parse(ReadOnlySpan<char> text)
    {
        int colon = text.LastIndexOf(':');
        if (colon < 0)
            return ParseIpv4(text);
        if (text.ContainsAnyExcept(Ipv6Characters) || (text.Contains('.') && ParseIpv4(text[(colon + 1)..]) is null))
            return null;
        return IPAddress.TryParse(text, out IPAddress? address) ? Model.Address.From(address) : null;
    }

    private static Address? ParseIpv4(ReadOnlySpan<char> text)
    {
        Span<byte> bytes = stackalloc byte[4];
        int count = 0;
        foreach (Range part in text.Split('.'))
        {
            if (count == 4 || !TryDecimalByte(text[part], out bytes[count++]))
                return null;
        }
        return count == 4 ? Model.Address.V4(BitConverter.ToUInt32(bytes)) : null;
    }

    private static bool TryDecimalByte(ReadOnlySpan<char> text, out byte value) =>
        byte.TryParse(text, NumberStyles.None, null, out value)
        && text is not ['0', _, ..] && !text.ContainsAnyExceptInRange('0', '9');
}

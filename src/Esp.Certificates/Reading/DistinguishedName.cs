using System.Formats.Asn1;
using System.Text;
using Esp.Model;

namespace Esp.Certificates;

/// <summary>A subject or an issuer. Its text is safe on a terminal and in a log line.</summary>
internal sealed class DistinguishedName
{
    /// <summary>X.520's "role" attribute.</summary>
    public const string RoleAttribute = "2.5.4.72";

    private const int MaxBytes = 4096;

    private static readonly Dictionary<string, string> Labels = new()
    {
        ["2.5.4.3"] = "CN",
        ["2.5.4.5"] = "serialNumber",
        ["2.5.4.6"] = "C",
        ["2.5.4.7"] = "L",
        ["2.5.4.8"] = "ST",
        ["2.5.4.10"] = "O",
        ["2.5.4.11"] = "OU",
        [RoleAttribute] = "role",
        ["0.9.2342.19200300.100.1.25"] = "DC",
        ["1.2.840.113549.1.9.1"] = "emailAddress",
    };

    private readonly List<(string Type, string Value)> _attributes = [];
    private readonly string _text;

    public DistinguishedName(ReadOnlyMemory<byte> encoded)
    {
        if (encoded.Length > MaxBytes)
            throw new InvalidDataException($"a name is longer than {MaxBytes} bytes");
        Encoded = encoded;
        for (AsnReader parts = Der.Sequence(encoded); parts.HasData;)
        {
            for (AsnReader set = parts.ReadSetOf(skipSortOrderValidation: true); set.HasData;)
            {
                AsnReader attribute = set.ReadSequence();
                _attributes.Add((attribute.ReadObjectIdentifier(), ReadValue(attribute)));
                attribute.ThrowIfNotEmpty();
            }
        }
        _text = string.Join(", ", _attributes.Select(each =>
            $"{Labels.GetValueOrDefault(each.Type, each.Type)} = {Escape(each.Value)}"));
    }

    public ReadOnlyMemory<byte> Encoded { get; }

    public IEnumerable<string> Roles =>
        _attributes.Where(each => each.Type == RoleAttribute).Select(each => each.Value);

    /// <summary>Spells out what could steer a terminal, or pass for the start of another attribute.</summary>
    public static string Escape(string text) => VisibleText.Escape(text.Replace(@"\", @"\\").Replace(",", @"\,"));

    /// <summary>RFC 5280 7.1: neither the case nor the type of string matters.</summary>
    public bool Matches(DistinguishedName other) => _text.Equals(other._text, StringComparison.OrdinalIgnoreCase);

    public override string ToString() => _text;

    private static string ReadValue(AsnReader attribute)
    {
        Asn1Tag tag = attribute.PeekTag();
        ReadOnlySpan<byte> content = attribute.PeekContentBytes().Span;
        ReadOnlySpan<byte> whole = attribute.ReadEncodedValue().Span;
        return (tag.TagClass == TagClass.Universal ? (UniversalTagNumber)tag.TagValue : default) switch
        {
            UniversalTagNumber.UTF8String => Encoding.UTF8.GetString(content),
            UniversalTagNumber.BMPString => Encoding.BigEndianUnicode.GetString(content),
            UniversalTagNumber.PrintableString or UniversalTagNumber.IA5String or UniversalTagNumber.T61String =>
                Encoding.Latin1.GetString(content),
            _ => $"#{Convert.ToHexString(whole)}",
        };
    }
}

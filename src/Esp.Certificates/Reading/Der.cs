using System.Formats.Asn1;
using System.Security.Cryptography;

namespace Esp.Certificates;

/// <summary>Steps that all the readers share. Nothing here recurses, so no input can exhaust the stack.</summary>
internal static class Der
{
    public static Asn1Tag Tag(int number) => new(TagClass.ContextSpecific, number, isConstructed: true);

    /// <summary>The inside of a SEQUENCE that nothing follows.</summary>
    public static AsnReader Sequence(ReadOnlyMemory<byte> encoded)
    {
        var outer = new AsnReader(encoded, AsnEncodingRules.DER);
        AsnReader inner = outer.ReadSequence();
        outer.ThrowIfNotEmpty();
        return inner;
    }

    public static bool Next(this AsnReader reader, Asn1Tag tag) =>
        reader.HasData && reader.PeekTag().HasSameClassAndValue(tag);

    public static AsnReader? Optional(this AsnReader reader, int tag) =>
        reader.Next(Tag(tag)) ? reader.ReadSequence(Tag(tag)) : null;

    public static DateTimeOffset ReadTime(this AsnReader reader) =>
        reader.Next(Asn1Tag.UtcTime) ? reader.ReadUtcTime() : reader.ReadGeneralizedTime();

    /// <summary>In hex, without the zero byte that keeps a number positive.</summary>
    public static string ReadSerial(this AsnReader reader)
    {
        ReadOnlySpan<byte> bytes = reader.ReadIntegerBytes().Span;
        return bytes.Length > 64 ? throw new InvalidDataException("a serial number is longer than 64 bytes")
            : Convert.ToHexString(bytes is [0, _, ..] ? bytes[1..] : bytes);
    }

    /// <summary>Words a decoder's refusal as "<paramref name="what"/> is not well-formed DER".</summary>
    public static T Guard<T>(string what, Func<T> read)
    {
        try
        {
            return read();
        }
        catch (Exception error) when (error is AsnContentException or CryptographicException)
        {
            throw new InvalidDataException($"{what} is not well-formed DER", error);
        }
    }
}

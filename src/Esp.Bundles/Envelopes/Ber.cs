using System.Formats.Asn1;

namespace Esp.Bundles;

/// <summary>Steps of reading that the parts of an envelope share.</summary>
internal static class Ber
{
    public const int MaxDepth = 32;

    public static Asn1Tag Tag(int number) => new(TagClass.ContextSpecific, number);

    public static bool Next(this AsnReader reader, Asn1Tag tag) =>
        reader.HasData && reader.PeekTag().HasSameClassAndValue(tag);

    /// <summary>One pass over the headers, before the decoder seeks the end of each indefinite length anew.</summary>
    public static void CheckNesting(ReadOnlySpan<byte> encoded)
    {
        // Where each open value ends; null where an end-of-contents mark will tell.
        var ends = new Stack<int?>();
        int at = 0;
        do
        {
            Asn1Tag tag = Asn1Tag.Decode(encoded[at..], out int tagBytes);
            int? length =
                AsnDecoder.DecodeLength(encoded[(at + tagBytes)..], AsnEncodingRules.BER, out int lengthBytes);
            at += tagBytes + lengthBytes;
            if (length > encoded.Length - at)
                throw new InvalidDataException("it is cut off or damaged");
            if (tag.IsConstructed)
                ends.Push(at + length);
            else if (tag == default && length == 0 && ends.TryPeek(out int? open) && open is null)
                ends.Pop();
            else
                at += length ?? throw new AsnContentException();
            if (ends.Count > MaxDepth)
                throw new InvalidDataException($"it is nested deeper than {MaxDepth} levels");
            while (ends.TryPeek(out int? end) && end <= at)
                ends.Pop();
        }
        while (ends.Count > 0);
    }
}

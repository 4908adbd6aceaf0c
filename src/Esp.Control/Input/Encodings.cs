using System.Security.Cryptography;
using System.Text;

namespace Esp.Control;

/// <summary>The forms of Unicode in which editors and shells save text.</summary>
internal static class Encodings
{
    /// <summary>Without a byte-order mark. Bytes that had to be converted are wiped.</summary>
    public static Memory<byte> ToUtf8(Memory<byte> bytes)
    {
        // Our formats begin with ASCII, so the zeros give the encoding away even without a byte-order mark.
        Encoding? wide = bytes.Span switch
        {
            [0xFF, 0xFE, 0, 0, ..] or [_, 0, 0, 0, ..] => Encoding.UTF32,
            [0, 0, ..] => new UTF32Encoding(bigEndian: true, byteOrderMark: false),
            [0xFF, 0xFE, ..] or [_, 0, ..] => Encoding.Unicode,
            [0xFE, 0xFF, ..] or [0, _, ..] => Encoding.BigEndianUnicode,
            _ => null,
        };
        if (wide is not null)
        {
            char[] characters = new char[wide.GetCharCount(bytes.Span)];
            wide.GetChars(bytes.Span, characters);
            CryptographicOperations.ZeroMemory(bytes.Span);
            bytes = Encoding.UTF8.GetBytes(characters);
            Array.Clear(characters);
        }
        while (bytes.Span.StartsWith(Encoding.UTF8.Preamble))
            bytes = bytes[Encoding.UTF8.Preamble.Length..];
        return bytes;
    }
}

namespace Esp.Sap;

/// <summary>The frame that the authentication and privacy headers share: version, padding bit, type, padding.</summary>
internal static class Subheader
{
    /// <summary>What a length of 8 bits can count, in words.</summary>
    public const int MaxBytes = 255 * 4;

    private const int Version1 = 0x20, PaddingBit = 0x10;

    public static int Words(int bytes) => (bytes + 3) / 4;

    /// <summary>Null for another version.</summary>
    public static int? TypeOf(byte first) => (first & 0xE0) == Version1 ? first & 0xF : null;

    public static byte[] Frame(string what, int type, ReadOnlySpan<byte> content)
    {
        byte[] header = new byte[4 * Words(1 + content.Length)];
        if (header.Length > MaxBytes)
            throw new InvalidDataException($"the {what} header would have {header.Length} bytes, and {MaxBytes} fit");
        int padding = header.Length - 1 - content.Length;
        header[0] = (byte)(Version1 | (padding > 0 ? PaddingBit : 0) | type);
        header[^1] = (byte)padding;
        content.CopyTo(header.AsSpan(1));
        return header;
    }

    /// <summary>Less its first <paramref name="skip"/> bytes and its padding. Null if that is wrong.</summary>
    public static ReadOnlyMemory<byte>? Content(ReadOnlyMemory<byte> header, int skip)
    {
        bool isPadded = (header.Span[0] & PaddingBit) != 0;
        int padding = isPadded ? header.Span[^1] : 0;
        if ((isPadded && padding == 0) || skip + padding > header.Length)
            return null;
        return header[skip..^padding];
    }
}

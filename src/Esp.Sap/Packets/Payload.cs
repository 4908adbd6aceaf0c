using System.IO.Compression;
using System.Text;

namespace Esp.Sap;

/// <summary>What a packet carries, with its MIME type.</summary>
internal sealed record Payload(string Type, ReadOnlyMemory<byte> Content)
{
    public const string SdpType = "application/sdp";
    public const int MaxBytes = 64 << 10;

    private const int MaxTypeBytes = 255;

    public bool IsSdp => Type.Equals(SdpType, StringComparison.OrdinalIgnoreCase);

    public string Text => Encoding.UTF8.GetString(Content.Span);

    public static Payload OfSdp(string text) => new(SdpType, Encoding.UTF8.GetBytes(text));

    /// <param name="bytes">The body, decrypted if it was encrypted.</param>
    /// <param name="isCompressed">With zlib or gzip, whatever the header's version.</param>
    public static Payload Decode(ReadOnlyMemory<byte> bytes, bool isCompressed)
    {
        // Some announcers leave the type outside what they compress.
        if (isCompressed && TypeLength(bytes.Span) is { } outer)
            return new(Encoding.ASCII.GetString(bytes.Span[..outer]), Inflate(bytes[(outer + 1)..]));
        if (isCompressed)
            bytes = Inflate(bytes);
        if (bytes.Span.StartsWith("v=0"u8) || bytes.Span.StartsWith("o="u8))
            return new(SdpType, bytes);
        return TypeLength(bytes.Span) is { } length
            ? new(Encoding.ASCII.GetString(bytes.Span[..length]), bytes[(length + 1)..])
            : throw new InvalidDataException("its payload begins with neither a type nor SDP");
    }

    /// <summary>All of a stream that may be a bomb.</summary>
    public static byte[] ReadLimited(Stream stream)
    {
        var all = new MemoryStream();
        Span<byte> part = stackalloc byte[2048];
        for (int read; (read = stream.Read(part)) > 0;)
        {
            if (all.Length + read > MaxBytes)
                throw Guard.Refusal($"its payload inflates to more than {MaxBytes >> 10} KiB");
            all.Write(part[..read]);
        }
        return all.ToArray();
    }

    public byte[] Encode(Dialect dialect, bool compress)
    {
        if (dialect == Dialect.Draft && !IsSdp)
            throw new InvalidDataException("the draft's header carries only SDP");
        byte[] type = dialect == Dialect.Draft ? [] : Encoding.ASCII.GetBytes(Type + '\0');
        byte[] bytes = [.. type, .. Content.Span];
        if (bytes.Length > MaxBytes)
            throw new InvalidDataException($"the payload is larger than {MaxBytes >> 10} KiB");
        if (!compress)
            return bytes;
        var packed = new MemoryStream();
        using (Stream packer = dialect == Dialect.Draft
            ? new GZipStream(packed, CompressionLevel.SmallestSize)
            : new ZLibStream(packed, CompressionLevel.SmallestSize))
        {
            packer.Write(bytes);
        }
        return packed.ToArray();
    }

    // Of the usual zlib headers, only "x^" is printable.
    private static int? TypeLength(ReadOnlySpan<byte> bytes) =>
        bytes.IndexOfAnyExceptInRange((byte)' ', (byte)'~') is > 2 and <= MaxTypeBytes and var length
        && bytes[length] == 0 && bytes[1..(length - 1)].Contains((byte)'/') && !bytes.StartsWith("x^"u8)
            ? length
            : null;

    private static byte[] Inflate(ReadOnlyMemory<byte> packed) => Guard.Run("its compressed payload", () =>
    {
        var source = new MemoryStream(packed.ToArray());
        using Stream stream = packed.Span is [0x1F, 0x8B, ..]
            ? new GZipStream(source, CompressionMode.Decompress)
            : new ZLibStream(source, CompressionMode.Decompress);
        return ReadLimited(stream);
    });
}

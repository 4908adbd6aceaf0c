using System.IO.Compression;

namespace Esp.Control.Tests;

/// <summary>Builds capture files from the formats' descriptions, with none of the product's code.</summary>
internal sealed class CaptureFiles(bool bigEndian = false)
{
    public static byte[] Gzip(byte[] bytes)
    {
        using var packed = new MemoryStream();
        using (var gzip = new GZipStream(packed, CompressionLevel.Fastest))
            gzip.Write(bytes);
        return packed.ToArray();
    }

    public static (List<(int Link, long Time, string Hex)> Frames, string? Damage) ReadAll(byte[] file)
    {
        CaptureReader reader = CaptureReader.Open(new MemoryStream(file));
        List<(int, long, string)> frames = [];
        while (reader.Next() is { } frame)
            frames.Add((frame.LinkType, frame.UnixNanoseconds, Convert.ToHexStringLower(frame.Bytes.Span)));
        return (frames, reader.Damage);
    }

    /// <summary>Every frame's time is 100 seconds and 5 ticks.</summary>
    public byte[] Pcap(int link, bool nanoseconds, params byte[][] frames) =>
    [
        .. Words(nanoseconds ? 0xA1B23C4D : 0xA1B2C3D4), .. Short(2), .. Short(4), .. Words(0, 0, 65535, link),
        .. frames.SelectMany(frame => Words(100, 5, frame.Length, frame.Length).Concat(frame)),
    ];

    public byte[] Section() => Block(0x0A0D0D0A, [.. Words(0x1A2B3C4D), .. Short(1), .. Short(0), .. Words(-1, -1)]);

    public byte[] Interface(int link, byte? resolution = null) => Block(1,
    [
        .. Short(link), 0, 0, .. Words(0), .. Short(2), .. Short(3), .. "lan\0"u8,
        .. resolution is { } value ? [.. Short(9), .. Short(1), value, 0, 0, 0] : Array.Empty<byte>(), .. Words(0),
    ]);

    public byte[] Packet(int from, long ticks, byte[] frame) =>
        Block(6, [.. Words(from, ticks >> 32, ticks, frame.Length, frame.Length), .. frame]);

    public byte[] SimplePacket(byte[] frame) => Block(3, [.. Words(frame.Length), .. frame]);

    public byte[] Block(long type, byte[] body)
    {
        byte[] padding = new byte[-body.Length & 3], length = Words(12 + body.Length + padding.Length);
        return [.. Words(type), .. length, .. body, .. padding, .. length];
    }

    private byte[] Short(int value) => Ordered(BitConverter.GetBytes((ushort)value));

    private byte[] Words(params long[] values) =>
        [.. values.SelectMany(value => Ordered(BitConverter.GetBytes((uint)value)))];

    private byte[] Ordered(byte[] littleEndian) => bigEndian ? [.. Enumerable.Reverse(littleEndian)] : littleEndian;
}

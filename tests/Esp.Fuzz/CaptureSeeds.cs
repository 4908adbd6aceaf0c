using System.IO.Compression;
using Esp.Core.Tests;

namespace Esp.Fuzz;

/// <summary>Small captures in each format, byte order and link type.</summary>
internal static class CaptureSeeds
{
    private static readonly (int Type, byte[] Header)[] Links =
    [
        (1, [.. new byte[12], 0x81, 0, 0, 5, 8, 0]), (101, []), (113, [.. new byte[14], 8, 0]),
        (276, [8, 0, .. new byte[18]]), (0, [2, 0, 0, 0]),
    ];

    public static IEnumerable<byte[]> All => Links.Index().SelectMany(link =>
    {
        byte[] esp = FrameTrial.Sas[link.Index % 2 * 2].Protect(Response(), 1);
        byte[][] packets = link.Index < 3 ? [esp.Fragment(0, 64), esp.Fragment(64, 999)] : [Request()];
        byte[][] frames = [.. packets.Select(ip => (byte[])[.. link.Item.Header, .. ip])];
        Writer writer = new(IsBigEndian: link.Index % 2 == 0);
        byte[] pcap = writer.Pcap(link.Item.Type, frames);
        return (byte[][])[pcap, writer.Pcapng(link.Item.Type, frames), Zipped(pcap)];
    });

    private static byte[] Zipped(byte[] bytes)
    {
        using MemoryStream zipped = new();
        using (GZipStream gzip = new(zipped, CompressionLevel.Fastest))
            gzip.Write(bytes);
        return zipped.ToArray();
    }

    private sealed record Writer(bool IsBigEndian)
    {
        public byte[] Pcap(int link, byte[][] frames) =>
        [
            .. Words(0xA1B2C3D4), .. Halves(2, 4), .. Words(0, 0, 65535, link),
            .. frames.SelectMany(frame => (byte[])[.. Words(1000, 5, frame.Length, frame.Length), .. frame]),
        ];

        public byte[] Pcapng(int link, byte[][] frames) =>
        [
            .. Block(0x0A0D0D0A, [.. Words(0x1A2B3C4D), .. Halves(1, 0), .. Words(-1, -1)]),
            .. Block(1, [.. Halves(link, 0), .. Words(65535), .. Halves(9, 1), 9, 0, 0, 0, .. Halves(14, 8),
                .. Words(0, 0, 0)]),
            .. Block(6, [.. Words(0, 1, 5, frames[0].Length, frames[0].Length), .. frames[0]]),
            .. frames.Skip(1).SelectMany(frame => Block(3, [.. Words(frame.Length), .. frame])),
        ];

        private byte[] Block(int type, byte[] body)
        {
            int padding = -body.Length & 3, length = 12 + body.Length + padding;
            return [.. Words(type, length), .. body, .. new byte[padding], .. Words(length)];
        }

        private byte[] Words(params long[] values) => [.. values.Select(Be32).SelectMany(InOrder)];

        private byte[] Halves(params int[] values) => [.. values.Select(Be16).SelectMany(InOrder)];

        private IEnumerable<byte> InOrder(byte[] bigEndian) => IsBigEndian ? bigEndian : Enumerable.Reverse(bigEndian);
    }
}

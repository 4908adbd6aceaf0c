using Esp.Control;
using Esp.Core;
using Esp.Core.Tests;

namespace Esp.Fuzz;

/// <summary>Reads any bytes as a capture, and decrypts or encrypts it. Only "not a capture" may be thrown.</summary>
internal static class CaptureTrial
{
    /// <summary>A small gzip file can hold millions.</summary>
    private const int MaxFrames = 200;

    private static readonly byte[] Entries = Changes.Of([.. FrameTrial.Sas, TestSa.Outbound(), new TestPolicy()]);

    public static void Run(byte[] input)
    {
        if (Open(input) is not CaptureReader reader)
            return;
        List<(byte[] Ip, long Time)> packets = [];
        for (int i = 0; i < MaxFrames && reader.Next() is Frame frame; i++)
            packets.Add((LinkLayer.IpPacket(frame.LinkType, frame.Bytes.Span).ToArray(), frame.UnixNanoseconds));
        if (packets.TrueForAll(packet => packet.Ip.Length == 0))
            return;

        CaptureMode mode = packets.Count % 2 == 0 ? CaptureMode.Decrypt : CaptureMode.Encrypt;
        using CaptureProcessor processor = new(mode, CryptoChoice.Auto, (ip, _) =>
        {
            if (mode == CaptureMode.Encrypt && ip[IpPayloadAt(ip)..].IndexOf(Secret) >= 0)
                throw new InvalidOperationException("plain text got out");
        });
        processor.Apply(Entries);
        foreach ((byte[] ip, long time) in packets)
            processor.Add(ip, time);
        processor.Flush();
    }

    private static int IpPayloadAt(ReadOnlySpan<byte> ip) => ip.ToArray().HeaderLength();

    private static CaptureReader? Open(byte[] input)
    {
        try
        {
            return CaptureReader.Open(new MemoryStream(input));
        }
        catch (InvalidDataException)
        {
            return null;
        }
    }
}

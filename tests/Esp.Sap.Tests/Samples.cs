using System.Net;

namespace Esp.Sap.Tests;

/// <summary>Sessions, keys, and packets put together by hand from the figures of the two documents.</summary>
internal static class Samples
{
    public static readonly IPAddress Host = IPAddress.Parse("198.18.0.1");
    public static readonly DateTimeOffset Now = DateTimeOffset.UtcNow;
    public static readonly Legacy Strict = new(false), Lenient = new(true);
    public static readonly SapKey Pgp = NewKey(KeyFormat.Pgp), Cms = NewKey(KeyFormat.Cms);
    public static readonly string Text = Description(1);
    public static readonly SapWriter Writer = new(Host) { Timeout = Now.AddDays(1) };

    public static SapKey NewKey(KeyFormat format) => SapKey.Read(SapKey.Generate(format, "sample"));

    public static string Description(int version, int id = 7, long end = 0) =>
        $"v=0\r\no=- {id} {version} IN IP4 198.18.0.1\r\ns=news\r\nc=IN IP4 233.252.0.1/16\r\nt=0 {end}\r\n";

    public static byte[] Announce(this SapWriter writer) => writer.Announce(Payload.OfSdp(Text));

    public static string? Open(byte[] datagram, SapKey key, Legacy legacy) =>
        new SapReader(legacy) { Keys = [key] }.Open(SapPacket.Parse(datagram))?.Text;

    public static Signer? Verify(byte[] datagram, Legacy legacy, params SapKey[] keys) =>
        new SapReader(legacy) { Keys = keys }.Verify(SapPacket.Parse(datagram), DateTimeOffset.UtcNow);

    public static void Refused(string cause, Func<object?> step) =>
        Assert.Contains(cause, Assert.Throws<InvalidDataException>(step).Message);

    /// <summary>With the draft's header, a time-out and no signature.</summary>
    public static byte[] Encrypted(byte[] body) => [0x42, 0, 1, 2, 198, 18, 0, 1, 0xF0, 0, 0, 0, .. body];

    /// <summary>A first byte, and in the draft a length in words; the content; and the padding.</summary>
    public static byte[] Framed(int type, int? words, byte[] content)
    {
        byte[] head = words is null ? [0] : [0, (byte)words];
        int padding = -(head.Length + content.Length) & 3;
        head[0] = (byte)(0x20 | (padding > 0 ? 0x10 : 0) | type);
        return [.. head, .. content, .. Enumerable.Repeat((byte)padding, padding)];
    }

    public static byte[] Hybrid(int type, byte[] header, byte[] payload) =>
        Encrypted([.. Framed(type, (header.Length + 5) / 4, header), .. payload]);

    public static byte[] WithHeader(byte[] unsigned, byte[] authentication) =>
        [unsigned[0], (byte)(authentication.Length / 4), .. unsigned[2..8], .. authentication, .. unsigned[8..]];

    /// <summary>Of a packet with the draft's header: its type of authentication, that, and what it signs.</summary>
    public static (int Type, byte[] Signature, byte[] Signed) SplitSigned(byte[] packet)
    {
        int end = 8 + (4 * packet[1]);
        return (packet[8] & 0xF, Unframed(packet[8..end]), [packet[0], 0, .. packet[2..8], .. packet[end..]]);
    }

    /// <summary>Of an unsigned packet with an IPv4 origin.</summary>
    public static (byte[] Header, byte[] Payload) SplitHybrid(byte[] packet) =>
        (Unframed(packet[12..(12 + (4 * packet[13]))]), packet[(12 + (4 * packet[13]))..]);

    private static byte[] Unframed(byte[] header) => header[2..^((header[0] & 0x10) == 0 ? 0 : header[^1])];
}

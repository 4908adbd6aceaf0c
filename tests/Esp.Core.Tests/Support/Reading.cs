using System.Net;

namespace Esp.Core.Tests;

/// <summary>Reads well-formed packets, with none of the gateway's code.</summary>
internal static class Reading
{
    public static int U16(this byte[] bytes, int at) => (bytes[at] << 8) | bytes[at + 1];

    public static uint U32(this byte[] bytes, int at) => (uint)((bytes.U16(at) << 16) | bytes.U16(at + 2));

    public static int Version(this byte[] ip) => ip[0] >> 4;

    public static int Ttl(this byte[] ip) => ip[ip.Version() == 4 ? 8 : 7];

    public static int TrafficClass(this byte[] ip) => ip.Version() == 4 ? ip[1] : (ip.U16(0) >> 4) & 0xFF;

    public static int FlowLabel(this byte[] ip) => (int)(ip.U32(0) & 0xFFFFF);

    public static bool HasDf(this byte[] ip) => (ip[6] & 0x40) != 0;

    public static string Source(this byte[] ip) => $"{new IPAddress(ip.Version() == 4 ? ip[12..16] : ip[8..24])}";

    public static string Destination(this byte[] ip) => $"{new IPAddress(ip.Version() == 4 ? ip[16..20] : ip[24..40])}";

    /// <summary>With options or extension headers.</summary>
    public static int HeaderLength(this byte[] ip) => Walk(ip).Length;

    public static int Protocol(this byte[] ip) => Walk(ip).Protocol;

    public static byte[] Payload(this byte[] ip) => ip[ip.HeaderLength()..];

    /// <summary>From the SPI to the ICV.</summary>
    public static byte[] Esp(this byte[] ip) => ip.Payload()[(ip.Protocol() == Udp ? 8 : 0)..];

    public static uint Spi(this byte[] ip) => ip.Esp().U32(0);

    public static uint Sequence(this byte[] ip) => ip.Esp().U32(4);

    public static ulong Iv(this byte[] ip) => ((ulong)ip.Esp().U32(8) << 32) | ip.Esp().U32(12);

    /// <summary>Whether its length, and IPv4's checksum, are right.</summary>
    public static bool HasValidHeader(this byte[] ip) => ip.Version() == 4
        ? ip.U16(2) == ip.Length && Sum(ip[..ip.HeaderLength()]) == 0xFFFF
        : ip.Version() == 6 && ip.U16(4) + 40 == ip.Length;

    public static bool HasValidPayload(this byte[] ip) => ip.PayloadSum() == 0xFFFF;

    public static int PayloadSum(this byte[] ip)
    {
        byte[] payload = ip.Payload(), addresses = ip.Version() == 4 ? ip[12..20] : ip[8..40];
        return Sum(ip.Protocol() is 1 or 2
            ? payload
            : [.. addresses, .. Be16(ip.Protocol()), .. Be16(payload.Length), .. payload]);
    }

    /// <summary>RFC 1071.</summary>
    public static int Sum(byte[] bytes)
    {
        long sum = 0;
        for (int i = 0; i < bytes.Length; i++)
            sum += bytes[i] << (i % 2 == 0 ? 8 : 0);
        while (sum > 0xFFFF)
            sum = (sum & 0xFFFF) + (sum >> 16);
        return (int)sum;
    }

    public static (uint Id, int Offset, bool HasMore) FragmentFields(this byte[] ip) => ip.Version() == 4
        ? ((uint)ip.U16(4), (ip.U16(6) & 0x1FFF) * 8, (ip[6] & 0x20) != 0)
        : (ip.U32(44), ip.U16(42) & 0xFFF8, (ip[43] & 1) != 0);

    /// <summary>Joins fragments that are in order, and that have no other extension header.</summary>
    public static byte[] Joined(this IEnumerable<byte[]> fragments)
    {
        byte[][] all = [.. fragments];
        if (all is [byte[] whole])
            return whole;
        List<byte> payload = [];
        foreach (byte[] fragment in all)
        {
            if (fragment.FragmentFields() != (all[0].FragmentFields().Id, payload.Count, fragment != all[^1]))
                throw new InvalidDataException("the fragments do not fit together");
            payload.AddRange(fragment.Payload());
        }
        byte[] first = all[0];
        byte[] header = first.Version() == 4 ? first[..first.HeaderLength()].With(6, 0, 0)
            : first[..40].With(6, first[40]);
        return Packets.Mended([.. header, .. payload]);
    }

    private static (int Length, int Protocol) Walk(byte[] ip)
    {
        if (ip.Version() == 4)
            return ((ip[0] & 0xF) * 4, ip[9]);
        int at = 40, next = ip[6];
        while (next is 0 or 43 or 44 or 60)
            (at, next) = (at + (next == 44 ? 8 : (ip[at + 1] + 1) * 8), ip[at]);
        return (at, next);
    }
}

using System.Numerics;

namespace Esp.Core;

/// <summary>
/// The Internet checksum (RFC 1071). Sums are kept in memory's byte order, so nothing needs swapping.
/// </summary>
internal static unsafe class Checksum
{
    [MethodImpl(AggressiveInlining)]
    public static ushort Fold(ulong sum)
    {
        uint half = (uint)((sum + BitOperations.RotateLeft(sum, 32)) >> 32);
        return (ushort)((half + BitOperations.RotateLeft(half, 16)) >> 16);
    }

    public static ulong Sum(byte* data, int length)
    {
        // Each lane gains under 2^17 a step, so the longest packet cannot overflow it.
        Vector<uint> lanes = Vector<uint>.Zero, low = new(0xFFFF);
        for (; length >= Vector<byte>.Count; data += Vector<byte>.Count, length -= Vector<byte>.Count)
        {
            Vector<uint> words = Vector.Load((uint*)data);
            lanes += (words & low) + (words >>> 16);
        }
        ulong sum = Vector.Sum(lanes);
        for (; length >= 2; data += 2, length -= 2)
            sum += *(ushort*)data;
        return length == 1 ? sum + *data : sum;
    }

    /// <summary>Whether a sum folds to all ones: a test for a multiple of 0xFFFF, by that number's inverse.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool IsZero(ulong sum) => sum * 0xFFFE_FFFE_FFFE_FFFF <= ulong.MaxValue / 0xFFFF;

    public static void SetIpv4Header(byte* ip)
    {
        *(ushort*)(ip + 10) = 0;
        *(ushort*)(ip + 10) = (ushort)~Fold(Sum(ip, IpHeader.Ipv4Length(ip)));
    }

    public static ulong PseudoHeader(byte* ip, byte protocol, int length) =>
        (IpHeader.Version(ip) == 4 ? Sum(ip + 12, 8) : Sum(ip + 8, 32)) + Wire.Swap16(protocol) + Wire.Swap16(length);

    public static bool IsPayloadValid(byte* ip, byte protocol, byte* payload, int length) =>
        PayloadSum(ip, protocol, payload, length) == 0xFFFF;

    /// <summary>Fills in the checksum of TCP, UDP, ICMP, ICMPv6 or IGMP.</summary>
    public static void SetPayload(byte* ip, byte protocol, byte* payload, int length)
    {
        var field = (ushort*)(payload + (protocol == IpProtocol.Tcp ? 16 : protocol == IpProtocol.Udp ? 6 : 2));
        *field = 0;
        ushort checksum = (ushort)~PayloadSum(ip, protocol, payload, length);
        *field = checksum == 0 && protocol == IpProtocol.Udp ? (ushort)0xFFFF : checksum; // RFC 768
    }

    /// <summary>Mends a checksum after one word under it has changed (RFC 1624).</summary>
    [MethodImpl(AggressiveInlining)]
    public static void Replace(byte* field, ushort before, ushort after) =>
        *(ushort*)field = (ushort)~Fold((ulong)(ushort)~*(ushort*)field + (ushort)~before + after);

    private static ushort PayloadSum(byte* ip, byte protocol, byte* payload, int length) => Fold(Sum(payload, length)
        + (protocol is IpProtocol.Icmp or IpProtocol.Igmp ? 0 : PseudoHeader(ip, protocol, length)));
}

using System.Buffers.Binary;

namespace Esp.Control;

/// <summary>Finds the IP packet in a captured frame. The numbers are tcpdump's LINKTYPE values.</summary>
internal static class LinkLayer
{
    public const int Null = 0, Ethernet = 1, RawIp = 101, Loop = 108, Cooked = 113;
    public const int Ipv4 = 228, Ipv6 = 229, Cooked2 = 276;

    // What some systems wrote for raw IP before it had a portable number.
    private const int OldRawIp = 12, OpenBsdRawIp = 14;

    public static bool IsKnown(int linkType) =>
        linkType is Null or Ethernet or RawIp or Loop or Cooked or Ipv4 or Ipv6 or Cooked2 or OldRawIp or OpenBsdRawIp;

    /// <summary>Empty if the frame holds no IP.</summary>
    public static ReadOnlySpan<byte> IpPacket(int linkType, ReadOnlySpan<byte> frame) => linkType switch
    {
        Ethernet => AfterEtherType(frame, typeAt: 12, payloadAt: 14),
        Cooked => AfterEtherType(frame, typeAt: 14, payloadAt: 16),
        Cooked2 => AfterEtherType(frame, typeAt: 0, payloadAt: 20),

        // The family's number and byte order differ between systems; the packet's own version does not.
        Null or Loop => frame.Length > 4 ? IfIp(frame[4..]) : default,
        _ => IsKnown(linkType) ? IfIp(frame) : default,
    };

    private static ReadOnlySpan<byte> IfIp(ReadOnlySpan<byte> bytes) =>
        !bytes.IsEmpty && bytes[0] >> 4 is 4 or 6 ? bytes : default;

    private static ReadOnlySpan<byte> AfterEtherType(ReadOnlySpan<byte> frame, int typeAt, int payloadAt)
    {
        while (payloadAt <= frame.Length)
        {
            ushort type = BinaryPrimitives.ReadUInt16BigEndian(frame[typeAt..]);
            if (type is 0x0800 or 0x86DD)
                return frame[payloadAt..];
            if (type is not (0x8100 or 0x88A8 or 0x9100))
                break;
            (typeAt, payloadAt) = (payloadAt + 2, payloadAt + 4); // A VLAN tag, and behind it the next type.
        }
        return default;
    }
}

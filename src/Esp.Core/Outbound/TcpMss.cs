namespace Esp.Core;

/// <summary>
/// Lowers the segment size that a TCP SYN offers, so that the connection never needs ICMP to fit a tunnel.
/// </summary>
internal static unsafe class TcpMss
{
    private const int FixedHeader = 20, EndOfOptions = 0, NoOperation = 1, MssOption = 2, MssLength = 4;

    /// <summary>Leaves any other packet as it is.</summary>
    public static void Clamp(Packet* packet, int largestPacket)
    {
        if (!IpParser.IsTcpSyn(*packet))
            return;
        byte* tcp = packet->Payload;
        int limit = largestPacket - IpHeader.PlainLength(packet->Version) - FixedHeader; // RFC 6691 2
        int end = Math.Min((tcp[12] >> 4) * 4, packet->PayloadLength);
        for (int at = FixedHeader; at + MssLength <= end && tcp[at] != EndOfOptions;)
        {
            if (tcp[at] == MssOption && tcp[at + 1] == MssLength)
            {
                if (limit > 0 && Wire.Read16(tcp + at + 2) > limit)
                    Set(tcp, at + 2, limit);
                return;
            }
            at += tcp[at] == NoOperation ? 1 : Math.Max(2, (int)tcp[at + 1]);
        }
    }

    private static void Set(byte* tcp, int at, int mss)
    {
        ushort before = *(ushort*)(tcp + at), after = Wire.Swap16(mss);
        *(ushort*)(tcp + at) = after;

        // At an odd offset, each byte counts in the other half of the sum.
        if (at % 2 == 1)
            (before, after) = (Wire.Swap16(before), Wire.Swap16(after));
        Checksum.Replace(tcp + 16, before, after);
    }
}

namespace Esp.Core;

/// <summary>A fragment's place in its datagram.</summary>
/// <param name="Id">The datagram's identification.</param>
/// <param name="Offset">Of its data in the datagram.</param>
/// <param name="HasMore">False in the last fragment.</param>
/// <param name="DataAt">Where its data starts in the packet.</param>
/// <param name="DataLength">In bytes.</param>
internal readonly record struct FragmentInfo(uint Id, int Offset, bool HasMore, int DataAt, int DataLength)
{
    public int End => Offset + DataLength;

    /// <summary>For a fragment, or any IPv4 packet.</summary>
    public static unsafe FragmentInfo Of(in Packet packet)
    {
        if (packet.Version == 4)
        {
            int field = Wire.Read16(packet.Ip + 6);
            return new(Wire.Read16(packet.Ip + 4), (field & 0x1FFF) * 8, (field & 0x2000) != 0, packet.PayloadOffset,
                packet.PayloadLength);
        }
        byte* header = packet.Ip + packet.FragmentHeaderOffset;
        int dataAt = packet.FragmentHeaderOffset + 8;
        return new(Wire.Read32(header + 4), Wire.Read16(header + 2) & 0xFFF8, (header[3] & 1) != 0, dataAt,
            packet.Length - dataAt);
    }
}

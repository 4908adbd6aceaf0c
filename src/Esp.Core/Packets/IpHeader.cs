namespace Esp.Core;

/// <summary>Reads and edits IP headers that have been checked already.</summary>
internal static unsafe class IpHeader
{
    public const int DefaultTtl = 64;
    public const int Ipv6MinMtu = 1280;

    /// <summary>In byte 6 of an IPv4 header.</summary>
    public const byte DontFragmentBit = 0x40;

    [MethodImpl(AggressiveInlining)]
    public static int Version(byte* ip) => *ip >> 4;

    public static int Ipv4Length(byte* ip) => (*ip & 0xF) * 4;

    /// <summary>The length of a header without options or extensions.</summary>
    public static int PlainLength(int version) => version == 4 ? 20 : 40;

    /// <summary>DSCP and ECN.</summary>
    [MethodImpl(AggressiveInlining)]
    public static byte TrafficClass(byte* ip) => Version(ip) == 4 ? ip[1] : (byte)(Wire.Read16(ip) >> 4);

    [MethodImpl(AggressiveInlining)]
    public static uint FlowLabel(byte* ip) => Version(ip) == 4 ? 0 : Wire.Read32(ip) & 0xFFFFF;

    public static void SetEcn(byte* ip, int ecn)
    {
        if (Version(ip) == 6)
        {
            ip[1] = (byte)((ip[1] & 0xCF) | (ecn << 4));
            return;
        }
        ushort before = *(ushort*)ip;
        ip[1] = (byte)((ip[1] & 0xFC) | ecn);
        Checksum.Replace(ip + 10, before, *(ushort*)ip);
    }

    [MethodImpl(AggressiveInlining)]
    public static void DecrementTtl(byte* ip, int version)
    {
        if (version == 6)
        {
            ip[7]--;
            return;
        }
        ip[8]--;
        // The TTL is the low byte of a little-endian word, so the checksum rises by one; it is never left at 0xFFFF.
        uint checksum = *(ushort*)(ip + 10) + 1u;
        *(ushort*)(ip + 10) = (ushort)(checksum + (checksum >= 0xFFFF ? 1u : 0u));
    }

    /// <summary>Sets the whole packet's length, and then an IPv4 header's checksum.</summary>
    public static void SetLength(byte* ip, int length)
    {
        if (Version(ip) == 6)
        {
            Wire.Write16(ip + 4, length - 40);
            return;
        }
        Wire.Write16(ip + 2, length);
        Checksum.SetIpv4Header(ip);
    }

    /// <summary>Writes a header without options for a packet of the gateway's own, and returns its payload.</summary>
    public static byte* Write(byte* ip, in Address source, in Address destination, byte protocol, int payloadLength,
        int ttl = DefaultTtl, ushort id = 0)
    {
        int length = PlainLength(destination.Version);
        Wire.Clear(ip, length);
        if (destination.Version == 4)
        {
            (ip[0], ip[8], ip[9]) = (0x45, (byte)ttl, protocol);
            *(ushort*)(ip + 4) = id;
            Wire.WriteAddress(ip + 12, source);
            Wire.WriteAddress(ip + 16, destination);
        }
        else
        {
            (ip[0], ip[6], ip[7]) = (0x60, protocol, (byte)ttl);
            Wire.WriteAddress(ip + 8, source);
            Wire.WriteAddress(ip + 24, destination);
        }
        SetLength(ip, length + payloadLength);
        return ip + length;
    }

    /// <summary>
    /// The headers that routers on the way read: IPv4's with its options, or IPv6's through its last hop-by-hop or
    /// routing header. Transport-mode ESP (RFC 4303 3.1.1) and a fragment header (RFC 8200 4.5) go after them.
    /// </summary>
    public static int PerHopLength(in Packet packet)
    {
        if (packet.Version == 4)
            return packet.PayloadOffset;
        int end = 40;
        for (int at = 40, next = packet.Ip[6]; at < packet.PayloadOffset;)
        {
            int length = ExtensionLength(packet.Ip + at, next);
            if (next != IpProtocol.DestinationOptions)
                end = at + length;
            next = packet.Ip[at];
            at += length;
        }
        return end;
    }

    /// <summary>The byte that names the header or payload which starts at <paramref name="offset"/>.</summary>
    public static byte* ProtocolField(byte* ip, int offset)
    {
        if (Version(ip) == 4)
            return ip + 9;
        byte* field = ip + 6;
        for (int at = 40; at < offset;)
        {
            int length = ExtensionLength(ip + at, *field);
            field = ip + at;
            at += length;
        }
        return field;
    }

    public static int ExtensionLength(byte* header, int type) => type == IpProtocol.Fragment ? 8 : (header[1] + 1) * 8;
}

namespace Esp.Core;

/// <summary>Checks IP headers and describes them in a <see cref="Packet"/>. It reads only the bytes it is given.</summary>
internal static unsafe class IpParser
{
    private const int TcpSyn = 2;

    /// <summary>
    /// Parses the common packet: whole, without options or extension headers, with a TTL to spare and no TCP SYN. False
    /// says only that <see cref="Parse"/> must decide. Fills all but the buffer.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryParsePlain(byte* ip, int available, int version, bool checksumKnownGood, int port,
        Packet* packet)
    {
        int length, header, protocol;
        if (version == 4)
        {
            if (available < 20 || ip[0] != 0x45 || (*(ushort*)(ip + 6) & 0xFF3F) != 0 || ip[8] < 2
                || !(checksumKnownGood || Checksum.IsPlainHeaderValid(ip)))
                return false;
            (length, header, protocol) = (Wire.Read16(ip + 2), 20, ip[9]);
            packet->Source = Vector128.CreateScalar(*(uint*)(ip + 12)).AsByte();
            packet->Destination = Vector128.CreateScalar(*(uint*)(ip + 16)).AsByte();
        }
        else
        {
            if (available < 40 || IpHeader.Version(ip) != 6 || IsExtension(ip[6]) || ip[7] < 2)
                return false;
            (length, header, protocol) = (Wire.Read16(ip + 4) + 40, 40, ip[6]);
            packet->Source = Vector128.Load(ip + 8);
            packet->Destination = Vector128.Load(ip + 24);
        }
        if (length > available || length < header || IsSyn(protocol, ip + header, length - header))
            return false;
        packet->Ip = ip;

        // One store for the length, payload offset, version, protocol, traits and port.
        *(ulong*)&packet->Length = (uint)(length | (header << 16))
            | ((ulong)(uint)(version | (protocol << 8) | (port << 24)) << 32);
        return true;
    }

    /// <summary>Parses any packet; false if it is malformed. Bytes after its own length are not part of it.</summary>
    public static bool Parse(Mbuf* buffer, byte* ip, int available, int version, int port, Packet* packet)
    {
        *packet = new Packet { Buffer = buffer, Port = (byte)port };
        if (!ParseHeaders(ip, available, version, isQuoted: false, packet))
            return false;
        if (packet->Ttl < 2 || packet->DestinationAddress.IsMulticast || IsTcpSyn(*packet))
            packet->Traits |= PacketTraits.Unusual;
        return true;
    }

    /// <summary>Of the IP header of a packet that <see cref="Parse"/> has taken.</summary>
    public static bool HasValidChecksum(Packet* packet) =>
        packet->Version == 6 || Checksum.Fold(Checksum.Sum(packet->Ip, packet->PayloadOffset)) == 0xFFFF;

    /// <summary>Parses the start of a packet, as an ICMP error quotes it.</summary>
    public static bool ParseQuoted(byte* ip, int available, int version, Packet* packet)
    {
        *packet = default;
        if (!ParseHeaders(ip, available, version, isQuoted: true, packet))
            return false;
        bool hasPayloadHeader = !packet->Has(PacketTraits.Fragment) || FragmentInfo.Of(*packet).Offset == 0;
        packet->Traits = PacketTraits.None;
        return hasPayloadHeader;
    }

    public static bool IsTcpSyn(in Packet packet) =>
        !packet.Has(PacketTraits.Fragment) && IsSyn(packet.Protocol, packet.Payload, packet.PayloadLength);

    [MethodImpl(AggressiveInlining)]
    private static bool IsSyn(int protocol, byte* payload, int length) =>
        protocol == IpProtocol.Tcp && length >= 20 && (payload[13] & TcpSyn) != 0;

    [MethodImpl(AggressiveInlining)]
    private static bool IsExtension(int protocol) =>
        protocol is IpProtocol.HopByHop or IpProtocol.Routing or IpProtocol.Fragment or IpProtocol.DestinationOptions;

    private static bool ParseHeaders(byte* ip, int available, int version, bool isQuoted, Packet* packet)
    {
        if (available < IpHeader.PlainLength(version) || IpHeader.Version(ip) != version)
            return false;
        int length = version == 4 ? Wire.Read16(ip + 2) : Wire.Read16(ip + 4) + 40;
        if (length > available && !isQuoted)
            return false;
        packet->Ip = ip;
        packet->Length = (ushort)Math.Min(length, available);
        packet->Version = (byte)version;
        packet->Source = Wire.ReadAddress(ip + (version == 4 ? 12 : 8), version).Bytes;
        packet->Destination = Wire.ReadAddress(ip + (version == 4 ? 16 : 24), version).Bytes;
        if (version == 6)
            return SkipExtensions(packet);
        packet->Protocol = ip[9];
        packet->PayloadOffset = (ushort)IpHeader.Ipv4Length(ip);
        if ((Wire.Read16(ip + 6) & 0x3FFF) != 0)
            packet->Traits |= PacketTraits.Fragment;
        return packet->PayloadOffset >= 20 && packet->PayloadOffset <= packet->Length;
    }

    private static bool SkipExtensions(Packet* packet)
    {
        byte* ip = packet->Ip;
        int at = 40, next = ip[6];
        bool isFirstFragment = true, sawFragmentHeader = false;
        while (isFirstFragment && IsExtension(next))
        {
            // RFC 8200 4.1: hop-by-hop options come first or not at all.
            if (at + 8 > packet->Length || (next == IpProtocol.HopByHop && at != 40))
                return false;
            if (next == IpProtocol.Fragment)
            {
                if (sawFragmentHeader)
                    return false;
                sawFragmentHeader = true;
                isFirstFragment = (Wire.Read16(ip + at + 2) & 0xFFF8) == 0;

                // RFC 6946: with no offset and no more to come, the packet is whole.
                if ((Wire.Read16(ip + at + 2) & 0xFFF9) != 0)
                    packet->Traits |= PacketTraits.Fragment;
                packet->FragmentHeaderOffset = (ushort)at;
            }
            int length = IpHeader.ExtensionLength(ip + at, next);
            next = ip[at];
            at += length;
        }
        packet->Protocol = (byte)next;
        packet->PayloadOffset = (ushort)at;
        return at <= packet->Length;
    }
}

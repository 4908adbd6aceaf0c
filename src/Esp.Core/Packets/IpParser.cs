namespace Esp.Core;

/// <summary>Checks IP headers and describes them in a <see cref="Packet"/>.</summary>
internal static unsafe class IpParser
{
    private const int TcpSyn = 2;

    /// <summary>
    /// Parses the common IPv4 packet: whole, without options, with a TTL to spare and no TCP SYN. It may read, but not
    /// use, bytes of the buffer's tail.
    /// </summary>
    /// <returns>
    /// The <see cref="Packet.Summary"/> but for the port; or 0, to say that <see cref="Parse"/> must decide.
    /// </returns>
    [MethodImpl(AggressiveInlining)]
    public static ulong ParsePlainIpv4(byte* ip, int available, ulong offloadFlags, Packet* packet)
    {
        const ulong VersionAndFragment = 0xFF3F_0000_0000_00FF;
        ulong first = *(ulong*)ip, second = *(ulong*)(ip + 8);
        int length = Wire.Read16(ip + 2);
        if ((first & VersionAndFragment) != 0x45 || ((available - length) | (length - 20) | ((byte)second - 2)) < 0
            || MayBeSyn(ip[9], ip + 20) || ((offloadFlags & Mbuf.IpChecksumMask) != Mbuf.IpChecksumGood
                && !Checksum.IsZero((uint)first + (first >> 32) + (uint)second + (second >> 32) + *(uint*)(ip + 16))))
            return 0;
        packet->Source = Vector128.CreateScalar(*(uint*)(ip + 12)).AsByte();
        packet->Destination = Vector128.CreateScalar(*(uint*)(ip + 16)).AsByte();
        packet->Ip = ip;
        return (uint)length | ((ulong)ip[9] << 40) | (20 << 16) | (4UL << 32);
    }

    /// <summary>As <see cref="ParsePlainIpv4"/>, for a packet without extension headers.</summary>
    [MethodImpl(AggressiveInlining)]
    public static ulong ParsePlainIpv6(byte* ip, int available, Packet* packet)
    {
        int length = Wire.Read16(ip + 4) + 40;
        if (IpHeader.Version(ip) != 6 || ((available - length) | (ip[7] - 2)) < 0 || IsExtension(ip[6])
            || MayBeSyn(ip[6], ip + 40))
            return 0;
        packet->Source = Vector128.Load(ip + 8);
        packet->Destination = Vector128.Load(ip + 24);
        packet->Ip = ip;
        return (uint)length | ((ulong)ip[6] << 40) | (40 << 16) | (6UL << 32);
    }

    /// <summary>Parses any packet; false if it is malformed. Bytes after its own length are not part of it.</summary>
    public static bool Parse(Mbuf* buffer, byte* ip, int available, int version, int port, Packet* packet)
    {
        *packet = new Packet { Buffer = buffer, Port = (byte)port };
        if (!ParseHeaders(ip, available, version, isQuoted: false, packet))
            return false;
        if (packet->Ttl < 2 || packet->DestinationAddress.IsMulticast || IsTcpSyn(*packet) || Icmp.IsError(packet))
            packet->Traits |= PacketTraits.Unusual;
        return true;
    }

    /// <summary>Of the IP header of a packet that <see cref="Parse"/> has taken.</summary>
    public static bool HasValidChecksum(Packet* packet) =>
        packet->Version == 6 || Checksum.Fold(Checksum.Sum(packet->Ip, packet->PayloadOffset)) == 0xFFFF;

    /// <summary>
    /// Parses the start of a packet, as an ICMP error quotes it. False if not even the addresses are there. A quote
    /// that does not show the ports counts as a fragment, since policies can only guess at either.
    /// </summary>
    public static bool ParseQuoted(byte* ip, int available, int version, Packet* packet)
    {
        *packet = default;
        bool showsPorts = ParseHeaders(ip, available, version, isQuoted: true, packet) && packet->PayloadLength >= 4
            && (!packet->Has(PacketTraits.Fragment) || FragmentInfo.Of(*packet).Offset == 0);
        packet->Traits = showsPorts ? PacketTraits.None : PacketTraits.Fragment;
        return packet->Version != 0;
    }

    public static bool IsTcpSyn(in Packet packet) =>
        !packet.Has(PacketTraits.Fragment) && packet.PayloadLength >= 20 && MayBeSyn(packet.Protocol, packet.Payload);

    /// <summary>One comparison, so that a mix of protocols costs no wrong guess of a branch.</summary>
    [MethodImpl(AggressiveInlining)]
    private static bool MayBeSyn(int protocol, byte* payload) =>
        (((payload[13] & TcpSyn) << 8) | protocol) == ((TcpSyn << 8) | IpProtocol.Tcp);

    [MethodImpl(AggressiveInlining)]
    public static bool IsExtension(int protocol) =>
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

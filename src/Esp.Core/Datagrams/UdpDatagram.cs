namespace Esp.Core;

/// <summary>Reads and writes whole UDP datagrams (RFC 768).</summary>
internal static unsafe class UdpDatagram
{
    public const int IkePort = 500;

    public static bool IsWhole(Packet* packet) => packet->Protocol == IpProtocol.Udp
        && !packet->Has(PacketTraits.Fragment) && packet->PayloadLength >= EspHeader.UdpLength;

    public static bool IsValid(Packet* packet) => Wire.Read16(packet->Payload + 4) == packet->PayloadLength
        && (*(ushort*)(packet->Payload + 6) == 0
            ? packet->Version == 4
            : Checksum.IsPayloadValid(packet->Ip, IpProtocol.Udp, packet->Payload, packet->PayloadLength));

    public static DatagramHeader HeaderOf(Packet* packet) => new(packet->SourceAddress, packet->DestinationAddress,
        Wire.Read16(packet->Payload), Wire.Read16(packet->Payload + 2), packet->Port, (byte)packet->Ttl)
    {
        Length = packet->PayloadLength - EspHeader.UdpLength,
    };

    public static ReadOnlySpan<byte> DataOf(Packet* packet) =>
        new(packet->Payload + EspHeader.UdpLength, packet->PayloadLength - EspHeader.UdpLength);

    /// <summary>RFC 7296 2 and RFC 3948 2.2, given the gateway's end's UDP port.</summary>
    public static bool IsIke(int ownPort, ReadOnlySpan<byte> data) =>
        ownPort == IkePort || (ownPort == EspHeader.NatTraversalPort && data is [0, 0, 0, 0, ..]);

    public static int LengthOf(in DatagramHeader header) =>
        IpHeader.PlainLength(header.Destination.Version) + EspHeader.UdpLength + header.Length;

    /// <summary>Writes the IP packet, which has <see cref="LengthOf"/> bytes.</summary>
    public static void Write(byte* ip, in DatagramHeader header, ReadOnlySpan<byte> data, ushort id)
    {
        int length = EspHeader.UdpLength + data.Length;
        byte* udp = IpHeader.Write(ip, header.Source, header.Destination, IpProtocol.Udp, length, header.Ttl, id);
        Wire.Write16(udp, header.SourcePort);
        Wire.Write16(udp + 2, header.DestinationPort);
        Wire.Write16(udp + 4, length);
        data.CopyTo(new(udp + EspHeader.UdpLength, data.Length));
        Checksum.SetPayload(ip, IpProtocol.Udp, udp, length);
    }
}

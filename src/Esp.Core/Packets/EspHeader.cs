namespace Esp.Core;

/// <summary>Finds ESP in an IP packet, bare or in UDP (RFC 3948).</summary>
internal static unsafe class EspHeader
{
    /// <summary>SPI and sequence number.</summary>
    public const int Length = 8;
    public const int UdpLength = 8;
    public const int NatTraversalPort = 4500;
    public const byte KeepaliveByte = 0xFF;

    /// <summary>True for keepalives and cut-off packets too, but not for IKE's four zeros (RFC 3948 2.2).</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool IsPresent(Packet* packet, EspPorts ports) => packet->Protocol == IpProtocol.Esp
        || (MayBeInUdp(packet) && ports.Contains(Wire.Read16(packet->Payload + 2)));

    [MethodImpl(AggressiveInlining)]
    public static bool MayBeInUdp(Packet* packet) => packet->Protocol == IpProtocol.Udp
        && packet->PayloadLength >= UdpLength
        && (packet->PayloadLength < UdpLength + 4 || *(uint*)(packet->Payload + UdpLength) != 0);

    /// <summary>Where the SPI is, or would be.</summary>
    [MethodImpl(AggressiveInlining)]
    public static byte* Start(Packet* packet) => packet->Payload + (packet->Protocol == IpProtocol.Udp ? UdpLength : 0);

    /// <summary>The bytes from the SPI to the packet's end; negative if there is no room even for UDP.</summary>
    [MethodImpl(AggressiveInlining)]
    public static int Available(Packet* packet) =>
        packet->PayloadLength - (packet->Protocol == IpProtocol.Udp ? UdpLength : 0);

    /// <summary>In network order; 0, which no SA has, if the header is cut off.</summary>
    [MethodImpl(AggressiveInlining)]
    public static uint Spi(Packet* packet) => Available(packet) >= Length ? *(uint*)Start(packet) : 0;

    public static bool IsKeepalive(Packet* packet) =>
        packet->Protocol == IpProtocol.Udp && Available(packet) == 1 && *Start(packet) == KeepaliveByte;

    /// <summary>With a checksum of zero, as RFC 3948 2.1 asks over IPv4.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void WriteUdp(byte* udp, uint ports, int length) =>
        *(ulong*)udp = ports | ((ulong)Wire.Swap16(length) << 32);
}

/// <summary>
/// The UDP ports on which ESP arrives: 4500, and those of inbound SAs. The control thread counts them.
/// </summary>
internal readonly unsafe struct EspPorts
{
    private readonly int* _users;

    public EspPorts(NativeHeap heap)
    {
        _users = heap.Allocate<int>(ushort.MaxValue + 1);
        Count(EspHeader.NatTraversalPort, 1);
    }

    [MethodImpl(AggressiveInlining)]
    public bool Contains(ushort port) => _users[port] > 0;

    public void Count(ushort port, int step) => _users[port] += step;
}

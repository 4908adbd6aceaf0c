namespace Esp.Core;

internal static class IpProtocol
{
    public const byte HopByHop = 0, Icmp = 1, Igmp = 2, Ipv4 = 4, Tcp = 6, Udp = 17, Dccp = 33, Ipv6 = 41, Routing = 43,
        Fragment = 44, Esp = 50, Icmpv6 = 58, NoNextHeader = 59, DestinationOptions = 60, Sctp = 132, Mobility = 135,
        UdpLite = 136;

    /// <summary>IP within IP.</summary>
    public static byte Of(int version) => version == 4 ? Ipv4 : Ipv6;

    public static byte IcmpOf(int version) => version == 4 ? Icmp : Icmpv6;
}

/// <summary>As a little-endian load reads them from a frame.</summary>
internal static class EtherType
{
    public const ushort Ipv4 = 0x0008, Arp = 0x0608, Vlan = 0x0081, Ipv6 = 0xDD86;

    [MethodImpl(AggressiveInlining)]
    public static ushort Of(int version) => version == 4 ? Ipv4 : Ipv6;
}

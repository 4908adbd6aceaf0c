namespace Esp.Core;

/// <summary>RFC 3376 4.2.12; MLDv2 uses the same numbers.</summary>
internal enum GroupRecord : byte
{
    IsInclude = 1, IsExclude, ChangeToInclude, ChangeToExclude, AllowSources, BlockSources,
}

/// <summary>Builds and sends IGMP and MLD reports.</summary>
internal static unsafe class GroupMessages
{
    private const int LongestMessage = 44;
    private const byte AllRouters = 2, AllReportReceivers = 22;

    /// <summary>An IGMPv3 or MLDv2 report with one record, of one source or none.</summary>
    public static void Send(Pipeline pipeline, Port* port, GroupRecord record, in Address group, in Address source)
    {
        int size = group.Bits / 8, sources = source.IsNone ? 0 : 1;
        byte* message = stackalloc byte[LongestMessage];
        Wire.Clear(message, LongestMessage);
        (message[0], message[7]) = (group.Version == 4 ? (byte)0x22 : (byte)143, 1);
        (message[8], message[11]) = ((byte)record, (byte)sources);
        Wire.WriteAddress(message + 12, group);
        if (sources == 1)
            Wire.WriteAddress(message + 12 + size, source);
        Send(pipeline, port, LinkGroup(group.Version, AllReportReceivers), message, 12 + ((1 + sources) * size));
    }

    /// <summary>IGMPv2 (RFC 2236) or MLDv1 (RFC 2710), which know no sources.</summary>
    public static void SendOlder(Pipeline pipeline, Port* port, bool isJoin, in Address group)
    {
        int groupAt = group.Version == 4 ? 4 : 8;
        byte* message = stackalloc byte[LongestMessage];
        Wire.Clear(message, LongestMessage);
        message[0] = (byte)((group.Version == 4 ? 0x16 : 131) + (isJoin ? 0 : 1));
        Wire.WriteAddress(message + groupAt, group);
        Address destination = isJoin ? group : LinkGroup(group.Version, AllRouters);
        Send(pipeline, port, destination, message, groupAt + (group.Bits / 8));
    }

    private static Address LinkGroup(int version, byte last) => version == 4
        ? Address.V4(0xE0 | ((uint)last << 24))
        : new(Vector128.Create(0x02FF, (ulong)last << 56).AsByte(), 6);

    /// <summary>
    /// With a hop limit of 1 and the router alert option. A port without an address uses the unspecified one.
    /// </summary>
    private static void Send(Pipeline pipeline, Port* port, in Address destination, byte* message, int length)
    {
        int version = destination.Version;
        byte protocol = version == 4 ? IpProtocol.Igmp : IpProtocol.Icmpv6;
        ReadOnlySpan<byte> alert = version == 4 ? [0x94, 4, 0, 0] : [IpProtocol.Icmpv6, 0, 5, 2, 0, 0, 1, 0];
        int total = IpHeader.PlainLength(version) + alert.Length + length;
        Mbuf* buffer = pipeline.Allocate(total, out byte* ip);
        if (buffer == null)
            return;
        Address source = (version == 4 ? port->AddressFor(destination) : port->LinkLocal) with { Version = version };
        byte* options = IpHeader.Write(ip, source, destination, version == 4 ? protocol : IpProtocol.HopByHop,
            alert.Length + length, ttl: 1, pipeline.Ids.NextIpv4());
        alert.CopyTo(new(options, alert.Length));
        if (version == 4)
        {
            (ip[0], ip[1]) = (0x46, 0xC0);
            Checksum.SetIpv4Header(ip);
        }
        Wire.Copy(message, options + alert.Length, length);
        Checksum.SetPayload(ip, protocol, options + alert.Length, length);
        pipeline.Output.Send(buffer, ip, total, NextHop.To(port->Index, NextHops.MacOfGroup(destination)));
    }
}

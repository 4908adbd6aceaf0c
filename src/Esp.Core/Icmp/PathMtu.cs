namespace Esp.Core;

/// <summary>Learns an SA's path MTU from routers on the unprotected side (RFC 4301 8.2).</summary>
internal static unsafe class PathMtu
{
    /// <summary>RFC 1191 6.3.</summary>
    private const long Age = 600 * Clock.Second;

    /// <summary>
    /// These messages are not authenticated, so they may not shrink a tunnel at will (RFC 4301 6.1.1).
    /// </summary>
    private const int Ipv4Floor = 576;

    /// <summary>True, with the packet gone, if it says that an ESP packet of ours was too big.</summary>
    public static bool TryLearn(Pipeline pipeline, Packet* packet)
    {
        Gateway gateway = pipeline.Gateway;
        Packet quoted;
        if (gateway.Ports[packet->Port]->Side != Side.Unprotected || !Icmp.TryReadQuote(packet, &quoted)
            || quoted.Source != packet->Destination || quoted.Has(PacketTraits.Fragment)
            || Wire.Read16(packet->Payload) != Icmp.TooBig(packet->Version)
            || quoted.Protocol is not (IpProtocol.Esp or IpProtocol.Udp)
            || !Checksum.IsPayloadValid(packet->Ip, packet->Protocol, packet->Payload, packet->PayloadLength))
            return false;
        Sa* sa = gateway.Sas.Index.FindSender(&quoted, EspHeader.Spi(&quoted), pipeline.Burst->View);
        if (sa == null)
            return false;

        long now = pipeline.Burst->Now;
        int mtu = packet->Version == 4
            ? Math.Max((int)Wire.Read16(packet->Payload + 6), Ipv4Floor)
            : (int)Math.Clamp(Wire.Read32(packet->Payload + 4), IpHeader.Ipv6MinMtu, ushort.MaxValue);
        if (mtu < pipeline.Outbound.PathOf(sa, null).Mtu
            && (sa->State->PathMtuAt(now) == 0 || mtu < sa->State->PathMtu))
        {
            (sa->State->PathMtu, sa->State->PathMtuUntil) = (mtu, now + Age);
            gateway.Paths.Advance();
            pipeline.Auditor.Announce(Auditor.Describe(EventKind.PathMtu, sa, sa->State->Sent) with { Mtu = mtu });
        }
        pipeline.Release(packet->Buffer);
        return true;
    }
}

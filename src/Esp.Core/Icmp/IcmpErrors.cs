namespace Esp.Core;

/// <summary>
/// Drops packets that have run out of hops or are too big, and tells their senders, at a limited rate.
/// </summary>
internal sealed unsafe class IcmpErrors(Pipeline pipeline)
{
    private const int PerSecond = 500, BurstSize = 250;

    private RateLimit _limit;

    /// <summary>Whether a packet may go on. If not, it is gone.</summary>
    public bool Permits(Packet* packet, int mtu)
    {
        bool isSpent = packet->Ttl < 2 && !packet->Has(PacketTraits.Own);
        if (!isSpent && packet->Length <= mtu)
            return true;
        int typeAndCode = isSpent ? Icmp.TimeExceeded(packet->Version) : Icmp.TooBig(packet->Version);
        if (MayReport(packet, isTooBig: !isSpent))
            Send(packet, typeAndCode, isSpent ? 0 : mtu);
        pipeline.Drop(packet->Buffer, isSpent ? DropReason.Ttl : DropReason.TooBig);
        return false;
    }

    /// <summary>RFC 1812 4.3.2.7 and 4.3.2.8; RFC 4443 2.4.</summary>
    private bool MayReport(Packet* packet, bool isTooBig)
    {
        bool isLaterFragment = packet->Has(PacketTraits.Fragment) && FragmentInfo.Of(*packet).Offset != 0;
        bool mayBeError = isLaterFragment ? Icmp.MayBeFragmentOfError(packet) : Icmp.IsError(packet);
        if (packet->Has(PacketTraits.Own) || mayBeError || (isLaterFragment && packet->Version == 4)
            || (packet->DestinationAddress.IsMulticast && !(isTooBig && packet->Version == 6)))
            return false;
        bool isAllowed = _limit.TryTake(pipeline.Burst->Now, PerSecond, BurstSize);
        if (!isAllowed)
            pipeline.Counters->IcmpErrorsSuppressed++;
        return isAllowed;
    }

    private void Send(Packet* cause, int typeAndCode, int mtu)
    {
        Address source = SourceFor(cause);
        int header = IpHeader.PlainLength(cause->Version) + Icmp.HeaderLength;
        int quoted = Math.Min(cause->Length, (cause->Version == 4 ? 576 : IpHeader.Ipv6MinMtu) - header);
        if (source.IsMulticast)
            return;
        Mbuf* buffer = pipeline.Allocate(header + quoted, out byte* ip);
        if (buffer == null)
            return;
        byte protocol = IpProtocol.IcmpOf(cause->Version);
        byte* icmp = IpHeader.Write(ip, source, cause->SourceAddress, protocol, Icmp.HeaderLength + quoted,
            id: pipeline.Ids.NextIpv4());
        Wire.Write16(icmp, typeAndCode);
        Wire.Write32(icmp + 4, (uint)Math.Max(mtu, 0));
        Wire.Copy(cause->Ip, icmp + Icmp.HeaderLength, quoted);
        Checksum.SetPayload(ip, protocol, icmp, Icmp.HeaderLength + quoted);
        pipeline.Counters->IcmpErrorsSent++;
        Icmp.SendBack(pipeline, cause, Wire.ReadMac(cause->Buffer->Data + 6), buffer, ip, header + quoted);
    }

    /// <summary>An address on the side that the sender sees; without one, the address that it was sending to.</summary>
    private Address SourceFor(Packet* cause)
    {
        PortTable ports = pipeline.Gateway.Ports;
        Address own = default;
        if (!cause->Has(PacketTraits.Decrypted))
            own = ports[cause->Port]->AddressFor(cause->SourceAddress);
        else if (pipeline.Forwarder.Find(cause, Side.Protected) is { IsFound: true } hop)
            own = ports[hop.Port]->AddressFor(cause->DestinationAddress);
        return own.IsNone ? cause->DestinationAddress : own;
    }
}

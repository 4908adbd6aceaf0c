namespace Esp.Core;

/// <summary>
/// The first look at received frames. It keeps those for the ESP path, in order: from a protected port all that are to
/// be forwarded, from an unprotected one the ESP packets. It disposes of the rest.
/// </summary>
internal sealed unsafe class Ingress(Pipeline pipeline)
{
    private readonly Gateway _gateway = pipeline.Gateway;
    private readonly PortTable _ports = pipeline.Gateway.Ports;

    /// <summary>Returns how many <paramref name="packets"/> it has filled.</summary>
    public int Receive(Port* port, Mbuf** frames, int count, Packet* packets)
    {
        Mbuf** end = frames + count;
        for (Mbuf** frame = frames; frame < end; frame++)
            Cache.Prefetch((*frame)->Data);
        int kept = 0;
        while (true)
        {
            int plain = _gateway.UsesFastLoops ? TakePlain(port, frames, end, packets + kept) : 0;
            kept += plain;
            frames += plain;
            if (frames == end)
                return kept;
            kept += Admit(port, *frames++, packets + kept) ? 1 : 0;
        }
    }

    /// <summary>Decides on a parsed packet. True if the ESP path is to have it.</summary>
    public bool Sort(Packet* packet)
    {
        Port* port = _ports[packet->Port];
        bool isInbound = port->Side == Side.Unprotected;
        if (isInbound && !packet->Has(PacketTraits.Fragment) && pipeline.Inbound.IsEsp(packet))
            return true;
        if (_gateway.IsCapture && !isInbound)
            return true;

        if (IsOurs(packet) || (isInbound && _gateway.Listeners.Want(packet)))
            pipeline.Defer(packet->Has(PacketTraits.Fragment) ? ChoreKind.Collect : ChoreKind.Receive, *packet);
        else if (packet->DestinationAddress.IsLinkScoped || GroupReports.IsQuery(packet))
            pipeline.Defer(ChoreKind.Receive, *packet);
        else if (AddressFilter.IsMartian(packet))
            pipeline.Drop(packet->Buffer, DropReason.Martian);
        else if (!isInbound)
            return true;
        else if (MayBeFragmentOfOurEsp(packet))
            pipeline.Defer(ChoreKind.Collect, *packet);
        else if (!PathMtu.TryLearn(pipeline, packet))
            pipeline.Inbound.ReceiveClear(packet);
        return false;
    }

    /// <summary>
    /// Whether the packet is addressed to the gateway. From the unprotected side, the protected side's addresses lie
    /// beyond the boundary like any other.
    /// </summary>
    public bool IsOurs(Packet* packet)
    {
        bool isInbound = _ports[packet->Port]->Side == Side.Unprotected && !packet->Has(PacketTraits.Decrypted);
        Port* owner = _ports.OwnerOf(packet->DestinationAddress);
        return owner != null ? !isInbound || owner->Side == Side.Unprotected : isInbound && _gateway.IsCapture;
    }

    [MethodImpl(AggressiveInlining)]
    private int TakePlain(Port* port, Mbuf** frames, Mbuf** end, Packet* packets) => port->Side == Side.Protected
        ? TakePlain(port, frames, end, packets, new ToForward(_ports.Filter))
        : TakePlain(port, frames, end, packets, new ToOpen(_gateway.Sas.Index.UdpPorts));

    /// <summary>
    /// The fast path: takes frames up to the first that needs <see cref="Admit"/>, and returns how many.
    /// </summary>
    [MethodImpl(NoInlining)]
    private static int TakePlain<T>(Port* port, Mbuf** frames, Mbuf** end, Packet* packet, T wanted)
        where T : struct, IWanted
    {
        Mbuf** next = frames;
        for (; next < end; next++, packet++)
        {
            Mbuf* buffer = *next;
            if (!IsWhole(buffer))
                break;
            byte* frame = buffer->Data, ip = frame + port->HeaderLength;
            if (!port->IsAddressedBy(frame))
                break;
            int available = buffer->DataLength - (int)port->HeaderLength;
            ulong type = port->TypeAndVlan(ip), summary;
            if (type == (ulong)EtherType.Ipv4 << 48)
            {
                summary = IpParser.ParsePlainIpv4(ip, available, buffer->OffloadFlags, packet);
                packet->Summary = summary | port->Summary;
                if (summary == 0 || !wanted.Wants(packet, 4))
                    break;
            }
            else
            {
                summary = type == (ulong)EtherType.Ipv6 << 48 ? IpParser.ParsePlainIpv6(ip, available, packet) : 0;
                packet->Summary = summary | port->Summary;
                if (summary == 0 || !wanted.Wants(packet, 6))
                    break;
            }
            packet->Buffer = buffer;
        }
        return (int)(next - frames);
    }

    /// <summary>Later stages rely on one buffer with room at its end.</summary>
    [MethodImpl(AggressiveInlining)]
    private static bool IsWhole(Mbuf* buffer) => buffer->PacketLength == buffer->DataLength
        && buffer->DataOffset + buffer->DataLength + Mbuf.Tailroom <= buffer->Capacity;

    [MethodImpl(NoInlining)]
    private bool Admit(Port* port, Mbuf* buffer, Packet* packet)
    {
        byte* frame = buffer->Data, payload = frame + port->HeaderLength;
        int available = buffer->DataLength - (int)port->HeaderLength;
        if (available < 0 || !IsWhole(buffer))
            return Refuse(buffer, available < 0 ? DropReason.Malformed : DropReason.TooBig);
        bool isToGroup = Wire.ReadMac(frame).IsMulticast;
        ushort type = *(ushort*)(payload - 2);
        if (!(isToGroup || port->IsAddressedBy(frame)) || port->TypeAndVlan(payload) << 16 != 0
            || type == EtherType.Vlan)
            return Refuse(buffer, DropReason.NotForUs);
        if (type == EtherType.Arp)
        {
            pipeline.Defer(ChoreKind.Arp,
                new Packet { Buffer = buffer, Ip = payload, Length = (ushort)available, Port = (byte)port->Index });
            return false;
        }
        if (type is not (EtherType.Ipv4 or EtherType.Ipv6))
            return Refuse(buffer, DropReason.NotIp);
        if (!IpParser.Parse(buffer, payload, available, type == EtherType.Ipv4 ? 4 : 6, port->Index, packet)
            || !IpParser.HasValidChecksum(packet))
            return Refuse(buffer, DropReason.Malformed);

        // RFC 1812 5.3.4: what came as a link-layer broadcast is not forwarded.
        return isToGroup && !packet->DestinationAddress.IsMulticast
            ? Refuse(buffer, DropReason.NotForUs)
            : Sort(packet);
    }

    private bool MayBeFragmentOfOurEsp(Packet* packet) => packet->IsUnvettedFragment
        && (packet->Version == 6 || packet->Protocol is IpProtocol.Esp or IpProtocol.Udp)
        && (packet->DestinationAddress.IsMulticast || _gateway.Sas.Index.ForOtherHosts > 0);

    private bool Refuse(Mbuf* buffer, DropReason reason)
    {
        pipeline.Drop(buffer, reason);
        return false;
    }

    private interface IWanted
    {
        bool Wants(Packet* packet, int version);
    }

    private readonly struct ToForward(AddressFilter filter) : IWanted
    {
        /// <summary>ICMP is left to the general parser, which marks errors as unusual.</summary>
        [MethodImpl(AggressiveInlining)]
        public bool Wants(Packet* packet, int version) => packet->Ip[version == 4 ? 9 : 6] != IpProtocol.IcmpOf(version)
            && !filter.MayBeSpecial(packet->Ip, version);
    }

    private readonly struct ToOpen(EspPorts ports) : IWanted
    {
        [MethodImpl(AggressiveInlining)]
        public bool Wants(Packet* packet, int version) => EspHeader.IsPresent(packet, ports);
    }
}

namespace Esp.Core;

/// <summary>
/// The gateway's own UDP: IKE for the kernel, and what the control plane listens for. Only what came in the clear on an
/// unprotected port is handed over, and only UDP from such a port's address is sent. The housekeeper's.
/// </summary>
internal sealed unsafe class LocalDatagrams(Pipeline pipeline)
{
    private readonly Gateway _gateway = pipeline.Gateway;

    public bool HasWork => !_gateway.KernelLink.ToSend.IsEmpty || !_gateway.ControlLink.ToSend.IsEmpty;

    /// <summary>Takes a whole datagram.</summary>
    public void Receive(Packet* packet)
    {
        DatagramLink? link = LinkFor(packet);
        DropReason reason = link is null ? DropReason.NotForUs
            : !UdpDatagram.IsValid(packet) ? DropReason.Malformed
            : link.Deliver(packet, pipeline.Burst->Now);
        if (link is not null && IsBypassedGroup(packet))
            pipeline.Inbound.ReceiveClear(packet);
        else if (reason == DropReason.None)
            pipeline.Release(packet->Buffer);
        else
            pipeline.Drop(packet->Buffer, reason);
    }

    public void SendWaiting()
    {
        SendWaiting(_gateway.KernelLink.ToSend, isFromKernel: true);
        SendWaiting(_gateway.ControlLink.ToSend, isFromKernel: false);
    }

    private DatagramLink? LinkFor(Packet* packet)
    {
        if (_gateway.Ports[packet->Port]->Side != Side.Unprotected || packet->Has(PacketTraits.Decrypted)
            || (packet->Buffer->OffloadFlags & Mbuf.Deciphered) != 0)
            return null;
        if (_gateway.Listeners.Want(packet))
            return _gateway.ControlLink;
        Port* owner = _gateway.Ports.OwnerOf(packet->DestinationAddress);
        if (owner == null || !owner->HasHostInterface
            || !UdpDatagram.IsIke(Wire.Read16(packet->Payload + 2), UdpDatagram.DataOf(packet)))
            return null;
        packet->Port = (byte)owner->Index;
        return _gateway.KernelLink;
    }

    /// <summary>Listening to a group must not take it from the hosts behind the gateway.</summary>
    private bool IsBypassedGroup(Packet* packet)
    {
        Rule* rule = packet->DestinationAddress.IsMulticast && !AddressFilter.IsMartian(packet)
            ? _gateway.Policies.Classifier.Classify(packet, Direction.In, pipeline.Burst->View)
            : null;
        return rule != null && rule->Action == PolicyAction.Bypass;
    }

    private void SendWaiting(RecordRing<DatagramHeader> ring, bool isFromKernel)
    {
        DatagramHeader* header;
        for (int i = 0; i < Burst.Size && (header = ring.Peek(out ReadOnlySpan<byte> data)) != null; i++, ring.Pop())
        {
            bool isKeepalive = header->SourcePort == EspHeader.NatTraversalPort && data is [EspHeader.KeepaliveByte];
            Port* port = _gateway.Ports[header->Port];
            if (port->Side == Side.Unprotected && port->Owns(header->Source)
                && (!isFromKernel || isKeepalive || UdpDatagram.IsIke(header->SourcePort, data)))
                Send(*header, data);
            else
                pipeline.Counters->Drops[(int)DropReason.NotForUs]++;
        }
    }

    private void Send(in DatagramHeader header, ReadOnlySpan<byte> data)
    {
        pipeline.MakeRoom();
        NextHop hop = header.Destination.IsMulticast
            ? NextHop.To(header.Port, NextHops.MacOfGroup(header.Destination))
            : _gateway.NextHops.Find(header.Destination, Side.Unprotected, out _);
        int length = UdpDatagram.LengthOf(header);
        Mbuf* buffer = pipeline.Allocate(length, out byte* ip);
        if (buffer == null)
            return;
        UdpDatagram.Write(ip, header, data, pipeline.Ids.NextIpv4());
        if (hop.IsFound)
            pipeline.Burst->Depart(buffer, ip, length, hop, Finishing.ToFit(length, _gateway.Ports[hop.Port]->Mtu));
        else
            pipeline.Drop(buffer, DropReason.NoRoute);
    }
}

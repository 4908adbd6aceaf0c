namespace Esp.Core;

/// <summary>The gateway as a host: what it does with packets addressed to it. The housekeeper's.</summary>
internal sealed unsafe class LocalHost(
    Pipeline pipeline, NeighborResolver neighbors, GroupReports groups, LocalDatagrams datagrams)
{
    public void Receive(Packet* packet)
    {
        if (UdpDatagram.IsWhole(packet))
            datagrams.Receive(packet);
        else if (packet->Has(PacketTraits.Fragment) || !(packet->IsIcmp || GroupReports.IsQuery(packet)))
            pipeline.Drop(packet->Buffer, DropReason.NotForUs);
        else if (packet->PayloadLength < Icmp.HeaderLength
            || !Checksum.IsPayloadValid(packet->Ip, packet->Protocol, packet->Payload, packet->PayloadLength))
            pipeline.Drop(packet->Buffer, DropReason.Malformed);
        else if (packet->IsIcmp && *packet->Payload == Icmp.EchoRequest(packet->Version))
            AnswerPing(packet);
        else if (packet->Has(PacketTraits.Decrypted))
            pipeline.Drop(packet->Buffer, DropReason.NotForUs);
        else if (GroupReports.IsQuery(packet))
            groups.Receive(packet);
        else if (NeighborDiscovery.Handles(packet))
            NeighborDiscovery.Receive(pipeline, neighbors, packet);
        else if (!PathMtu.TryLearn(pipeline, packet))
            pipeline.Drop(packet->Buffer, DropReason.NotForUs);
    }

    /// <summary>RFC 3948 2.3.</summary>
    public void Send(in Keepalive keepalive)
    {
        const int UdpLength = 9;
        pipeline.MakeRoom();
        NextHop hop = pipeline.Gateway.NextHops.Find(keepalive.Destination, Side.Unprotected, out _);
        int length = IpHeader.PlainLength(keepalive.Destination.Version) + UdpLength;
        if (!hop.IsFound)
            return;
        Mbuf* buffer = pipeline.Allocate(length, out byte* ip);
        if (buffer == null)
            return;
        byte* udp = IpHeader.Write(ip, keepalive.Source, keepalive.Destination, IpProtocol.Udp, UdpLength,
            id: pipeline.Ids.NextIpv4());
        EspHeader.WriteUdp(udp, keepalive.UdpPorts, UdpLength);
        udp[8] = EspHeader.KeepaliveByte;
        if (keepalive.Destination.Version == 6)
            Checksum.SetPayload(ip, IpProtocol.Udp, udp, UdpLength);
        pipeline.Counters->KeepalivesSent++;
        pipeline.Burst->Depart(buffer, ip, length, hop);
    }

    private void AnswerPing(Packet* request)
    {
        Address own = request->DestinationAddress, asker = request->SourceAddress;
        PortTable ports = pipeline.Gateway.Ports;
        bool isOwn = own.IsLinkScoped ? ports[request->Port]->Owns(own) : ports.OwnerOf(own) != null;
        if (!isOwn || asker.IsMulticast || asker.IsUnspecified)
        {
            pipeline.Drop(request->Buffer, DropReason.NotForUs);
            return;
        }
        Mac askerMac = Wire.ReadMac(request->Buffer->Data + 6);
        byte* icmp = request->Payload, ip = icmp - IpHeader.PlainLength(own.Version);
        int length = request->PayloadLength;
        IpHeader.Write(ip, own, asker, request->Protocol, length, id: pipeline.Ids.NextIpv4());
        *icmp = Icmp.EchoReply(own.Version);
        Checksum.SetPayload(ip, request->Protocol, icmp, length);
        Icmp.SendBack(pipeline, request, askerMac, request->Buffer, ip, (int)(icmp - ip) + length);
    }
}

namespace Esp.Core;

/// <summary>IPv6 address resolution (RFC 4861 7). The gateway sends no router advertisements.</summary>
internal static unsafe class NeighborDiscovery
{
    private const byte Solicitation = 135, Advertisement = 136, SourceOption = 1, TargetOption = 2;
    private const byte RouterFlag = 0x80, SolicitedFlag = 0x40, OverrideFlag = 0x20;
    private const int FixedLength = 24, OptionLength = 8, HopLimit = 255;

    private static Address AllNodes => new(Vector128.Create(0x02FF, 1UL << 56).AsByte(), 6);

    /// <summary>RFC 4291 2.7.1.</summary>
    public static Address SolicitedNodeGroup(in Address address) =>
        new(Vector128.Create(0x02FF, 0, 1 << 24, address.Bytes.AsUInt32()[3] | 0xFF).AsByte(), 6);

    public static bool Handles(Packet* icmp) => icmp->Version == 6 && *icmp->Payload is Solicitation or Advertisement;

    public static void Receive(Pipeline pipeline, NeighborResolver neighbors, Packet* packet)
    {
        // RFC 4861 7.1: only a sender on this link can deliver the full hop limit. RFC 6980: never in fragments.
        byte* message = packet->Payload;
        if (packet->Ttl != HopLimit || packet->PayloadLength < FixedLength || message[1] != 0
            || packet->Has(PacketTraits.Reassembled) || !TryReadOptions(packet, out Mac mac))
        {
            pipeline.Drop(packet->Buffer, DropReason.Malformed);
            return;
        }
        Port* port = pipeline.Gateway.Ports[packet->Port];
        Address target = Wire.ReadAddress(message + 8, 6), asker = packet->SourceAddress;
        if (*message == Advertisement)
        {
            neighbors.Learn(port, target, mac, mayAdd: false, mayChange: (message[4] & OverrideFlag) != 0);
        }
        else if (port->Owns(target) && asker.IsUnspecified)
        {
            Announce(pipeline, port, target);
        }
        else if (port->Owns(target))
        {
            neighbors.Learn(port, asker, mac, mayAdd: true);
            Send(pipeline, port, Advertisement, RouterFlag | SolicitedFlag | OverrideFlag, target, target, asker,
                mac.IsNone ? Wire.ReadMac(packet->Buffer->Data + 6) : mac);
        }
        pipeline.Release(packet->Buffer);
    }

    public static void Ask(Pipeline pipeline, Port* port, in Address target)
    {
        Address own = port->AddressFor(target);
        if (!own.IsNone)
            Send(pipeline, port, Solicitation, 0, target, own, SolicitedNodeGroup(target), default);
    }

    /// <summary>RFC 4861 7.2.6.</summary>
    public static void Announce(Pipeline pipeline, Port* port, in Address own) =>
        Send(pipeline, port, Advertisement, RouterFlag | OverrideFlag, own, own, AllNodes, default);

    private static bool TryReadOptions(Packet* packet, out Mac mac)
    {
        mac = default;
        int wanted = *packet->Payload == Solicitation ? SourceOption : TargetOption;
        for (int at = FixedLength; at < packet->PayloadLength;)
        {
            byte* option = packet->Payload + at;
            if (at + OptionLength > packet->PayloadLength || option[1] == 0)
                return false;
            if (*option == wanted)
                mac = Wire.ReadMac(option + 2);
            at += option[1] * OptionLength;
        }
        return true;
    }

    private static void Send(Pipeline pipeline, Port* port, byte type, byte flags, in Address target, in Address source,
        in Address destination, Mac destinationMac)
    {
        const int Length = FixedLength + OptionLength;
        Mbuf* buffer = pipeline.Allocate(40 + Length, out byte* ip);
        if (buffer == null)
            return;
        byte* message = IpHeader.Write(ip, source, destination, IpProtocol.Icmpv6, Length, HopLimit);
        Wire.Clear(message, Length);
        (message[0], message[4]) = (type, flags);
        Wire.WriteAddress(message + 8, target);
        (message[FixedLength], message[FixedLength + 1]) = (type == Solicitation ? SourceOption : TargetOption, 1);
        Wire.WriteMac(message + FixedLength + 2, port->Mac);
        Checksum.SetPayload(ip, IpProtocol.Icmpv6, message, Length);
        Mac mac = destination.IsMulticast ? NextHops.MacOfGroup(destination) : destinationMac;
        pipeline.Output.Send(buffer, ip, 40 + Length, NextHop.To(port->Index, mac));
    }
}

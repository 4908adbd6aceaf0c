namespace Esp.Core;

/// <summary>RFC 826, for IPv4 over Ethernet.</summary>
internal static unsafe class Arp
{
    private const int Length = 28, Request = 1, Reply = 2;

    /// <summary>Hardware type, protocol type, and the lengths of their addresses.</summary>
    private static ReadOnlySpan<byte> Start => [0, 1, 8, 0, 6, 4];

    public static void Receive(Pipeline pipeline, NeighborResolver neighbors, Packet* packet)
    {
        byte* arp = packet->Ip;
        if (packet->Length < Length || !Start.SequenceEqual(new(arp, Start.Length)))
        {
            pipeline.Drop(packet->Buffer, DropReason.Malformed);
            return;
        }
        Port* port = pipeline.Gateway.Ports[packet->Port];
        Mac senderMac = Wire.ReadMac(arp + 8);
        Address sender = Wire.ReadAddress(arp + 14, 4), target = Wire.ReadAddress(arp + 24, 4);
        bool asksForUs = Wire.Read16(arp + 6) == Request && port->Owns(target)
            && (sender != target || port->IsConfigured(target)); // A node that takes an address over gets no retort.
        if (!senderMac.IsNone && !senderMac.IsMulticast)
        {
            neighbors.Learn(port, sender, senderMac, mayAdd: asksForUs);
            if (asksForUs)
                Send(pipeline, port, Reply, target, senderMac, sender);
        }
        pipeline.Release(packet->Buffer);
    }

    public static void Ask(Pipeline pipeline, Port* port, in Address target) =>
        Send(pipeline, port, Request, port->AddressFor(target) with { Version = 4 }, default, target);

    /// <summary>RFC 5227 2.3.</summary>
    public static void Announce(Pipeline pipeline, Port* port, in Address own) =>
        Send(pipeline, port, Request, own, default, own);

    private static void Send(Pipeline pipeline, Port* port, int operation, in Address own, Mac targetMac,
        in Address target)
    {
        Mbuf* buffer = pipeline.Allocate(Length, out byte* arp);
        if (buffer == null)
            return;
        Start.CopyTo(new(arp, Start.Length));
        Wire.Write16(arp + 6, operation);
        Wire.WriteMac(arp + 8, port->Mac);
        Wire.WriteAddress(arp + 14, own);
        Wire.WriteMac(arp + 18, targetMac);
        Wire.WriteAddress(arp + 24, target);
        NextHop hop = NextHop.To(port->Index, operation == Request ? Mac.Broadcast : targetMac);
        pipeline.Output.SendFrame(buffer, arp, Length, hop, EtherType.Arp);
    }
}

namespace Esp.Core;

/// <summary>
/// Asks for neighbours, holds their packets meanwhile, and checks on those in use. The housekeeper's.
/// </summary>
internal sealed unsafe class NeighborResolver(Pipeline pipeline)
{
    public const int MaxHeld = 1024;

    // RFC 4861 10, used for ARP as well.
    private const int MaxProbes = 3;
    private const long ProbeInterval = Clock.Second, ReachableTime = 30 * Clock.Second;

    private const int MaxHeldEach = 256, NewPerSecond = 2000, VisitsPerTick = 512;

    private readonly LearnedNeighbors _table = pipeline.Gateway.LearnedNeighbors;
    private readonly HeldPacket* _held = pipeline.Gateway.Heap.Allocate<HeldPacket>(MaxHeld);
    private int _heldCount;
    private int _position;
    private RateLimit _newNeighbors;

    /// <summary>Takes a finished packet whose next hop was unknown.</summary>
    public void Resolve(Packet* packet)
    {
        int version = IpHeader.Version(packet->Ip);
        Address destination = Wire.ReadAddress(packet->Ip + (version == 4 ? 16 : 24), version);
        Side side = pipeline.Gateway.Ports[packet->Port]->Side;
        NextHop hop = pipeline.Gateway.NextHops.Find(destination, side, out Address address);
        if (hop.IsReady)
        {
            pipeline.Output.Send(packet->Buffer, packet->Ip, packet->Length, hop);
            return;
        }
        LearnedNeighbor* neighbor = hop.IsFound ? FindOrAsk(hop.Port, address) : null;
        if (neighbor == null || neighbor->Held == MaxHeldEach || _heldCount == MaxHeld)
        {
            pipeline.Drop(packet->Buffer, hop.IsFound ? DropReason.NoNeighbor : DropReason.NoRoute);
            return;
        }
        neighbor->Held++;
        _held[_heldCount++] =
            new() { For = neighbor, Buffer = packet->Buffer, Ip = packet->Ip, Length = packet->Length };
    }

    /// <summary>Notes what a neighbour said of itself.</summary>
    /// <param name="port">Where it spoke.</param>
    /// <param name="address">Its address.</param>
    /// <param name="mac">None confirms what is known.</param>
    /// <param name="mayAdd">It asked for the gateway, so the gateway will soon want it.</param>
    /// <param name="mayChange">False keeps a different MAC address that is known (RFC 4861 7.2.5).</param>
    public void Learn(Port* port, in Address address, Mac mac, bool mayAdd, bool mayChange = true)
    {
        if (!mac.IsNone && mac != port->Mac && port->Service->Answers(port->Index, address))
            port->Service->Rivals = 1;
        if (mac.IsMulticast || address.IsUnspecified || address.IsMulticast || port->Owns(address))
            return;
        LearnedNeighbor* neighbor = _table.Find(port->Index, address);
        if (neighbor == null && mayAdd && !mac.IsNone && port->IsOnLink(address))
            neighbor = _table.Add(port->Index, address);
        if (neighbor == null)
            return;
        Mac known = new NextHop(neighbor->Hop).Mac;
        mac = mac.IsNone ? known : mac;
        if (mac.IsNone || (!mayChange && !known.IsNone && known != mac))
            return;
        _table.SetHop(neighbor, NextHop.To(port->Index, mac));
        (neighbor->Probes, neighbor->DueAt) = (0, pipeline.Burst->Now + ReachableTime);
        neighbor->IsUsed = neighbor->Held > 0;
        ReleaseHeld(neighbor);
    }

    public void Tick(long now)
    {
        for (int left = Math.Min(VisitsPerTick, _table.Count); left > 0 && _table.Count > 0; left--)
        {
            _position = (_position + 1) % _table.Count;
            LearnedNeighbor* neighbor = _table[_position];
            if (now < neighbor->DueAt)
                continue;
            if (neighbor->Probes < MaxProbes && (neighbor->IsUsed || neighbor->Hop == 0))
            {
                Ask(neighbor);
                continue;
            }
            _table.Remove(neighbor);
            ReleaseHeld(neighbor);
        }
    }

    private LearnedNeighbor* FindOrAsk(int port, in Address address)
    {
        LearnedNeighbor* neighbor = _table.Find(port, address);
        if (neighbor != null || !_newNeighbors.TryTake(pipeline.Burst->Now, NewPerSecond, MaxHeld))
            return neighbor;
        neighbor = _table.Add(port, address);
        if (neighbor != null)
            Ask(neighbor);
        return neighbor;
    }

    private void Ask(LearnedNeighbor* neighbor)
    {
        neighbor->Probes++;
        neighbor->DueAt = pipeline.Burst->Now + ProbeInterval;
        Port* port = pipeline.Gateway.Ports[neighbor->Port];
        if (neighbor->Address.Version == 4)
            Arp.Ask(pipeline, port, neighbor->Address);
        else
            NeighborDiscovery.Ask(pipeline, port, neighbor->Address);
    }

    /// <summary>Sends a neighbour's packets in their order, or drops them if it has not answered.</summary>
    private void ReleaseHeld(LearnedNeighbor* neighbor)
    {
        if (neighbor->Held == 0)
            return;
        neighbor->Held = 0;
        int kept = 0;
        foreach (HeldPacket held in new ReadOnlySpan<HeldPacket>(_held, _heldCount))
        {
            if (held.For != neighbor)
                _held[kept++] = held;
            else if (neighbor->Hop == 0)
                pipeline.Drop(held.Buffer, DropReason.NoNeighbor);
            else
                pipeline.Output.Send(held.Buffer, held.Ip, held.Length, new(neighbor->Hop));
        }
        _heldCount = kept;
    }

    private struct HeldPacket
    {
        public LearnedNeighbor* For;
        public Mbuf* Buffer;
        public byte* Ip;
        public int Length;
    }
}

namespace Esp.Core;

/// <summary>Forwards clear packets as a router does, with this worker's cache of next hops.</summary>
internal sealed unsafe class Forwarder(Pipeline pipeline)
{
    private const int CacheBits = 12;

    private readonly PortTable _ports = pipeline.Gateway.Ports;
    private readonly CachedHop* _cache = pipeline.Gateway.Heap.Allocate<CachedHop>(1 << CacheBits);

    /// <summary>The fast path, for a packet without traits. False, with nothing done, if it needs more.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryForward(Packet* packet, Side side, Burst* burst)
    {
        CachedHop* cached = SlotOf(packet);
        if (!cached->Holds(packet, side, burst) || packet->Length > _ports[cached->Hop.Port]->Mtu)
            return false;
        IpHeader.DecrementTtl(packet->Ip, packet->Version);
        burst->Depart(packet->Buffer, packet->Ip, packet->Length, cached->Hop);
        return true;
    }

    /// <summary>False if the packet was dropped.</summary>
    public bool Forward(Packet* packet, Side side)
    {
        NextHop hop = Find(packet, side);
        if (!hop.IsFound)
        {
            pipeline.Drop(packet->Buffer, DropReason.NoRoute);
            return false;
        }
        int mtu = _ports[hop.Port]->Mtu;
        if (!pipeline.IcmpErrors.Permits(packet, packet->MayFragment ? int.MaxValue : mtu))
            return false;
        if (!packet->Has(PacketTraits.Own))
            IpHeader.DecrementTtl(packet->Ip, packet->Version);
        pipeline.Burst->Depart(packet->Buffer, packet->Ip, packet->Length, hop, Finishing.ToFit(packet->Length, mtu));
        return true;
    }

    /// <summary>Forwards a packet that a bypass policy lets pass.</summary>
    public void Bypass(Packet* packet, Side side)
    {
        if (Forward(packet, side))
            pipeline.Counters->Bypassed++;
    }

    public NextHop Find(Packet* packet, Side side)
    {
        CachedHop* cached = SlotOf(packet);
        if (cached->Holds(packet, side, pipeline.Burst))
            return cached->Hop;
        NextHop hop = pipeline.Gateway.NextHops.Find(packet->DestinationAddress, side, out _);
        if (hop.IsReady)
            *cached = new() { Destination = packet->Destination, Hop = hop, Key = KeyOf(packet, side, pipeline.Burst) };
        return hop;
    }

    [MethodImpl(AggressiveInlining)]
    private static ulong KeyOf(Packet* packet, Side side, Burst* burst) =>
        burst->Generation + packet->Version + (ulong)side;

    [MethodImpl(AggressiveInlining)]
    private CachedHop* SlotOf(Packet* packet)
    {
        var halves = (ulong*)&packet->Destination;
        return _cache + (((halves[0] + (halves[1] >> 32) + halves[1]) * 0x9E3779B97F4A7C15) >> (64 - CacheBits));
    }

    private struct CachedHop
    {
        public Vector128<byte> Destination;
        public NextHop Hop;

        /// <summary>The generation, family and side that it holds for.</summary>
        public ulong Key;

        [MethodImpl(AggressiveInlining)]
        public readonly bool Holds(Packet* packet, Side side, Burst* burst) =>
            Key == KeyOf(packet, side, burst) && Destination == packet->Destination;
    }
}

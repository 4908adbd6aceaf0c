using System.Numerics;

namespace Esp.Core;

/// <summary>Forwards clear packets as a router does, with this worker's cache of next hops.</summary>
internal sealed unsafe class Forwarder(Pipeline pipeline)
{
    private const int CacheBits = 12;

    private readonly PortTable _ports = pipeline.Gateway.Ports;
    private readonly CachedHop* _cache = pipeline.Gateway.Heap.Allocate<CachedHop>(1 << CacheBits);

    /// <summary>
    /// The fast path to the protected side: takes packets up to the first that is rare, or whose next hop is not in the
    /// cache, and returns how many.
    /// </summary>
    [MethodImpl(NoInlining)]
    public int DeliverPlain(Packet* packet, Packet* end)
    {
        Burst* burst = pipeline.Burst;
        AddressFilter filter = _ports.Filter;
        Port* ports = _ports[0];
        CachedHop* cache = _cache;
        Mbuf** frame = burst->Frames + burst->DepartureCount;
        byte* first = burst->Exits + burst->DepartureCount, exit = first;
        ulong generation = burst->Generation;
        for (; packet < end; packet++, frame++, exit++)
        {
            CachedHop* cached = SlotOf(cache, packet);
            if (packet->Traits != PacketTraits.None || !cached->Holds(packet, Side.Protected, generation))
                break;
            Port* port = ports + (uint)cached->Hop.Port;
            if (packet->Length > port->Mtu)
                break;
            byte* ip = packet->Ip;
            ulong etherType = EtherType.Ipv4;
            if (packet->Version == 4)
            {
                if (filter.MayBeSpecial(ip, 4))
                    break;
                IpHeader.DecrementTtl(ip, 4);
            }
            else
            {
                if (filter.MayBeSpecial(ip, 6))
                    break;
                IpHeader.DecrementTtl(ip, 6);
                etherType = EtherType.Ipv6;
            }
            *frame = packet->Buffer;
            *exit = (byte)port->Index;
            port->Frame(packet->Buffer, ip, packet->Length, cached->Hop, etherType);
        }
        burst->DepartureCount += (int)(exit - first);
        return (int)(exit - first);
    }

    /// <summary>False if the packet was dropped. A confined packet never goes to the unprotected side.</summary>
    public bool Forward(Packet* packet, Side side)
    {
        if (side == Side.Unprotected && packet->Has(PacketTraits.Confined))
        {
            pipeline.Drop(packet->Buffer, DropReason.SelectorMismatch);
            return false;
        }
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
        CachedHop* cached = SlotOf(_cache, packet);
        ulong generation = pipeline.Burst->Generation;
        if (cached->Holds(packet, side, generation))
            return cached->Hop;
        NextHop hop = pipeline.Gateway.NextHops.Find(packet->DestinationAddress, side, out _);
        if (hop.IsReady)
            *cached = new() { Destination = packet->Destination, Hop = hop, Key = KeyOf(packet, side, generation) };
        return hop;
    }

    [MethodImpl(AggressiveInlining)]
    private static ulong KeyOf(Packet* packet, Side side, ulong generation) =>
        generation + packet->Version + (ulong)side;

    [MethodImpl(AggressiveInlining)]
    private static CachedHop* SlotOf(CachedHop* cache, Packet* packet)
    {
        var halves = (ulong*)&packet->Destination;
        return cache
            + (((halves[0] + BitOperations.RotateRight(halves[1], 32)) * 0x9E3779B97F4A7C15) >> (64 - CacheBits));
    }

    private struct CachedHop
    {
        public Vector128<byte> Destination;
        public NextHop Hop;

        /// <summary>The generation, family and side that it holds for.</summary>
        public ulong Key;

        [MethodImpl(AggressiveInlining)]
        public readonly bool Holds(Packet* packet, Side side, ulong generation) =>
            Key == KeyOf(packet, side, generation) && Destination == packet->Destination;
    }
}

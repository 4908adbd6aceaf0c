namespace Esp.Core;

/// <summary>SAs by what ESP packets show of them.</summary>
internal sealed unsafe class SaIndex
{
    private readonly Hashing _hashing = new();
    private readonly PortTable _ports;

    /// <summary>In the order of <see cref="SaLookup"/>.</summary>
    private readonly HashIndex<Sa>[] _inbound;
    private readonly ChainedIndex<Sa> _outbound;

    public SaIndex(NativeHeap heap, Rcu rcu, PortTable ports)
    {
        _ports = ports;
        _inbound = [new(heap, rcu, HashOf), new(heap, rcu, HashOf), new(heap, rcu, HashOf)];
        _outbound = new(heap, rcu, HashOf);
        UdpPorts = new(heap);
    }

    /// <summary>Inbound SAs whose packets are addressed to a host behind the gateway.</summary>
    public int ForOtherHosts { get; private set; }

    /// <summary>Inbound SAs whose packets come in UDP.</summary>
    public int InUdp { get; private set; }

    public EspPorts UdpPorts { get; }

    /// <summary>
    /// Sets each packet's inbound SA, or null. The longest identifier wins (RFC 4303 2.1): SPI, destination and source;
    /// then SPI and destination; then the SPI alone.
    /// </summary>
    /// <param name="packets">At most <see cref="Burst.Size"/>.</param>
    /// <param name="spis">In network order.</param>
    /// <param name="count">Of packets.</param>
    /// <param name="view">The burst's.</param>
    /// <param name="found">Receives the SAs.</param>
    public void FindInbound(Packet* packets, uint* spis, int count, View view, Sa** found)
    {
        FindBySpi(spis, spis + count, view, found, packets);
        for (SaLookup lookup = SaLookup.SpiDestination; lookup <= SaLookup.SpiDestinationSource; lookup++)
        {
            if (_inbound[(int)lookup].Count > 0)
                FindByAddresses(lookup, packets, spis, count, view, found);
        }
    }

    public Sa* FindInbound(Packet* packet, uint spi, View view)
    {
        Sa* sa;
        FindInbound(packet, &spi, 1, view, &sa);
        return sa;
    }

    /// <summary>The outbound SA that sent a packet, or null.</summary>
    public Sa* FindSender(Packet* packet, uint spi, View view)
    {
        HashIndex<Sa>.Probe probe = _outbound.Firsts.Find(Hash(SaLookup.SpiDestinationSource, spi, &packet->Source));
        Sa* sa;
        do
            sa = probe.Next();
        while (sa != null && !(sa->Spi == spi && HasAddresses(sa, SaLookup.SpiDestinationSource, packet)));
        while (sa != null && sa->HiddenIn == view)
            sa = sa->NextTwin;
        return sa;
    }

    public void Reserve(in SaSettings settings) =>
        (settings.Direction == Direction.Out ? _outbound.Firsts : _inbound[(int)settings.Lookup]).Reserve(1);

    public void Settle()
    {
        _outbound.Firsts.Settle();
        foreach (HashIndex<Sa> index in _inbound)
            index.Settle();
    }

    public void Add(Sa* sa)
    {
        Tally(sa, 1);
        if (sa->IsOutbound)
            _outbound.Add(sa);
        else
            _inbound[(int)sa->Settings.Lookup].Add(sa);
    }

    public void Remove(Sa* sa)
    {
        if (sa->IsOutbound)
            _outbound.Remove(sa);
        else
            _inbound[(int)sa->Settings.Lookup].Remove(sa);
        Tally(sa, -1);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool HasAddresses(Sa* sa, SaLookup lookup, Packet* packet) => sa->Version == packet->Version
        && sa->Destination == packet->Destination
        && (lookup == SaLookup.SpiDestination || sa->Source == packet->Source);

    /// <summary>Packets in a row with one SPI share a probe.</summary>
    [MethodImpl(NoInlining)]
    private void FindBySpi(uint* spi, uint* end, View view, Sa** found, Packet* packets)
    {
        HashIndex<Sa> index = _inbound[(int)SaLookup.Spi];
        if (index.IsLarge)
            Prefetch(SaLookup.Spi, packets, spi, (int)(end - spi));
        Hashing hashing = _hashing;
        Sa* sa = null;
        for (uint last = 0; spi < end; spi++, found++)
        {
            if (*spi != last)
            {
                HashIndex<Sa>.Probe probe = index.Find(hashing.Of(last = *spi));
                do
                    sa = probe.Next();
                while (sa != null && (sa->Spi != last || sa->HiddenIn == view));
            }
            *found = sa;
        }
    }

    /// <summary>Replaces what a shorter identifier has found.</summary>
    private void FindByAddresses(SaLookup lookup, Packet* packets, uint* spis, int count, View view, Sa** found)
    {
        HashIndex<Sa> index = _inbound[(int)lookup];
        if (index.IsLarge)
            Prefetch(lookup, packets, spis, count);
        for (int i = 0; i < count; i++)
        {
            HashIndex<Sa>.Probe probe = index.Find(Hash(lookup, spis[i], &packets[i].Source));
            for (Sa* sa; (sa = probe.Next()) != null;)
            {
                if (sa->Spi == spis[i] && sa->HiddenIn != view && HasAddresses(sa, lookup, packets + i))
                    found[i] = sa;
            }
        }
    }

    [MethodImpl(NoInlining)]
    private void Prefetch(SaLookup lookup, Packet* packets, uint* spis, int count)
    {
        ulong* hashes = stackalloc ulong[Burst.Size];
        for (nint i = 0; i < count; i++)
            hashes[i] = Hash(lookup, spis[i], &packets[i].Source);
        _inbound[(int)lookup].Prefetch(hashes, count, Sa.Hot);
    }

    private void Tally(Sa* sa, int step)
    {
        if (sa->IsOutbound)
            return;
        if (sa->Has(SaTraits.Udp))
        {
            UdpPorts.Count(sa->Settings.UdpDestinationPort, step);
            InUdp += step;
        }
        Address destination = sa->Settings.Destination;
        if (!destination.IsNone && !destination.IsMulticast && !_ports.IsConfigured(destination))
            ForOtherHosts += step;
    }

    private ulong HashOf(Sa* sa) =>
        Hash(sa->IsOutbound ? SaLookup.SpiDestinationSource : sa->Lookup, sa->Spi, &sa->Source);

    /// <summary>Takes the source and the destination, in that order.</summary>
    [MethodImpl(AggressiveInlining)]
    private ulong Hash(SaLookup lookup, uint spi, Vector128<byte>* addresses) => lookup switch
    {
        SaLookup.Spi => _hashing.Of(spi),
        SaLookup.SpiDestination => _hashing.Of(spi, addresses[1]),
        _ => _hashing.Of(spi, addresses[1], addresses[0]),
    };
}

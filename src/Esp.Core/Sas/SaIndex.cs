namespace Esp.Core;

/// <summary>SAs by what ESP packets show of them.</summary>
internal sealed unsafe class SaIndex
{
    private readonly Hashing _hashing = new();
    private readonly PortTable _ports;

    /// <summary>In the order of <see cref="SaLookup"/>.</summary>
    private readonly HashIndex<Sa>[] _inbound;
    private readonly HashIndex<Sa> _outbound;
    private readonly int* _sasOnUdpPort;

    public SaIndex(NativeHeap heap, Rcu rcu, PortTable ports)
    {
        _ports = ports;
        _inbound = [new(heap, rcu, HashOf), new(heap, rcu, HashOf), new(heap, rcu, HashOf)];
        _outbound = new(heap, rcu, HashOf);
        _sasOnUdpPort = heap.Allocate<int>(ushort.MaxValue + 1);
    }

    /// <summary>Inbound SAs whose packets are addressed to a host behind the gateway.</summary>
    public int ForOtherHosts { get; private set; }

    [MethodImpl(AggressiveInlining)]
    public bool IsEspPort(int udpPort) => udpPort == EspHeader.NatTraversalPort || _sasOnUdpPort[udpPort] > 0;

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
        ulong* hashes = stackalloc ulong[Burst.Size];
        new Span<nint>(found, count).Clear();
        for (SaLookup lookup = SaLookup.Spi; lookup <= SaLookup.SpiDestinationSource; lookup++)
        {
            HashIndex<Sa> index = _inbound[(int)lookup];
            if (index.Count == 0)
                continue;
            for (int i = 0; i < count; i++)
                hashes[i] = Hash(lookup, spis[i], &packets[i].Source);
            if (index.IsLarge)
                index.Prefetch(hashes, count, Sa.Hot);
            for (int i = 0; i < count; i++)
            {
                HashIndex<Sa>.Probe probe = index.Find(hashes[i]);
                for (Sa* sa; (sa = probe.Next()) != null;)
                {
                    if (sa->Spi == spis[i] && sa->HiddenIn != view && HasAddresses(sa, lookup, packets + i))
                    {
                        found[i] = sa;
                        break;
                    }
                }
            }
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
        HashIndex<Sa>.Probe probe = _outbound.Find(Hash(SaLookup.SpiDestination, spi, &packet->Source));
        Sa* sa;
        do
            sa = probe.Next();
        while (sa != null
            && !(sa->Spi == spi && sa->HiddenIn != view && HasAddresses(sa, SaLookup.SpiDestinationSource, packet)));
        return sa;
    }

    public void Reserve(in SaSettings settings) => IndexFor(settings).Reserve(1);

    public void CancelReservations()
    {
        _outbound.CancelReservations();
        foreach (HashIndex<Sa> index in _inbound)
            index.CancelReservations();
    }

    public void Add(Sa* sa)
    {
        Tally(sa, 1);
        IndexFor(sa->Settings).Add(sa);
    }

    public void Remove(Sa* sa)
    {
        IndexFor(sa->Settings).Remove(sa);
        Tally(sa, -1);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool HasAddresses(Sa* sa, SaLookup lookup, Packet* packet) => lookup == SaLookup.Spi
        || (sa->Version == packet->Version && sa->Destination == packet->Destination
            && (lookup == SaLookup.SpiDestination || sa->Source == packet->Source));

    private void Tally(Sa* sa, int step)
    {
        if (sa->IsOutbound)
            return;
        if (sa->Has(SaTraits.Udp))
            _sasOnUdpPort[sa->Settings.UdpDestinationPort] += step;
        Address destination = sa->Settings.Destination;
        if (!destination.IsNone && !destination.IsMulticast && _ports.OwnerOf(destination) == null)
            ForOtherHosts += step;
    }

    private HashIndex<Sa> IndexFor(in SaSettings settings) =>
        settings.Direction == Direction.Out ? _outbound : _inbound[(int)settings.Lookup];

    private ulong HashOf(Sa* sa) => Hash(sa->IsOutbound ? SaLookup.SpiDestination : sa->Lookup, sa->Spi, &sa->Source);

    /// <summary>Takes the source and the destination, in that order.</summary>
    [MethodImpl(AggressiveInlining)]
    private ulong Hash(SaLookup lookup, uint spi, Vector128<byte>* addresses) => lookup switch
    {
        SaLookup.Spi => _hashing.Of(spi),
        SaLookup.SpiDestination => _hashing.Of(spi, addresses[1]),
        _ => _hashing.Of(spi, addresses[1], addresses[0]),
    };
}

namespace Esp.Core;

/// <summary>
/// Collects fragments, in bounded memory and time. A complete datagram is joined if the gateway must read or protect it
/// as a whole. Otherwise its fragments go on as they came, but under the first one's ports, so that no fragment can
/// slip past a policy that selects by port (RFC 4301 7.3, 7.4). The housekeeper's.
/// </summary>
internal sealed unsafe class Reassembler
{
    public const int MaxDatagrams = 256, MaxBuffers = 1024;

    /// <summary>Short, because at these speeds a 16-bit identification soon comes round again (RFC 4963).</summary>
    public const long Timeout = 2 * Clock.Second;

    private readonly Hashing _hashing = new();
    private readonly Pipeline _pipeline;
    private readonly Datagram* _datagrams;

    /// <summary>For each place, a hash of its datagram's key; 0 if it is free.</summary>
    private readonly uint[] _tags = new uint[MaxDatagrams];
    private int _buffers;

    public Reassembler(Pipeline pipeline)
    {
        _pipeline = pipeline;
        _datagrams = pipeline.Gateway.Heap.Allocate<Datagram>(MaxDatagrams);
        for (int i = 0; i < MaxDatagrams; i++)
            _datagrams[i].Fragments = pipeline.Gateway.Heap.Allocate<Packet>(Datagram.MaxFragments);
    }

    public void Add(Packet* fragment)
    {
        while (_buffers >= MaxBuffers)
            Abandon(Oldest());
        int place = PlaceFor(new(fragment->SourceAddress, fragment->DestinationAddress, FragmentInfo.Of(*fragment).Id,
            fragment->Version == 4 ? fragment->Protocol : 0, (int)_pipeline.Gateway.Ports[fragment->Port]->Side,
            fragment->ConfinedTo));
        Datagram* datagram = _datagrams + place;
        Datagram.Fit fit = datagram->Add(fragment);
        if (fit == Datagram.Fit.Added)
        {
            _buffers++;
            if (datagram->IsComplete)
                Complete(place);
            return;
        }
        if (fit == Datagram.Fit.Conflict)
        {
            DropFragments(datagram);
            datagram->IsSpoiled = true;
        }
        Drop(fragment, IsEsp(fragment));
    }

    public void Expire(long now)
    {
        for (int place = 0; place < MaxDatagrams; place++)
        {
            if (_tags[place] != 0 && now >= _datagrams[place].ExpiresAt)
                Abandon(place);
        }
    }

    private int PlaceFor(in DatagramKey key)
    {
        uint tag = (uint)_hashing.Of(key.Id, key.Source.Bytes, key.Destination.Bytes) | 1;
        for (int from = 0, found; (found = _tags.AsSpan(from).IndexOf(tag)) >= 0; from += found + 1)
        {
            if (_datagrams[from + found].Key == key)
                return from + found;
        }
        int place = _tags.AsSpan().IndexOf(0u);
        if (place < 0)
            Abandon(place = Oldest());
        _tags[place] = tag;
        _datagrams[place].Start(key, _pipeline.Burst->Now + Timeout);
        return place;
    }

    private int Oldest()
    {
        int oldest = -1;
        for (int place = 0; place < MaxDatagrams; place++)
        {
            if (_tags[place] != 0 && (oldest < 0 || _datagrams[place].ExpiresAt < _datagrams[oldest].ExpiresAt))
                oldest = place;
        }
        return oldest;
    }

    private void Complete(int place)
    {
        // RFC 1858 and RFC 7112: the first fragment must show the ports.
        Datagram* datagram = _datagrams + place;
        Packet* first = datagram->Fragments, end = first + datagram->Count;
        bool showsPorts = first->PayloadLength >= 4;
        for (Packet* fragment = first; showsPorts && fragment < end; fragment++)
            fragment->Vet(*first);
        bool needsJoining = showsPorts && NeedsJoining(first);
        if (!showsPorts || (needsJoining && datagram->Length > PortTable.MaxPacket))
        {
            Abandon(place);
            return;
        }
        _tags[place] = 0;
        _buffers -= datagram->Count;
        if (needsJoining)
        {
            Join(datagram);
            return;
        }
        for (Packet* fragment = first; fragment < end; fragment++)
            _pipeline.Resume(fragment);
    }

    private bool NeedsJoining(Packet* first)
    {
        if (_pipeline.Ingress.IsOurs(first) || Icmp.IsError(first))
            return true;
        if (first->Has(PacketTraits.Decrypted))
            return false;
        return _pipeline.Gateway.Ports[first->Port]->Side == Side.Protected
            ? _pipeline.Outbound.UsesTransportMode(first)
            : _pipeline.Inbound.HasSa(first) || _pipeline.Gateway.Listeners.Want(first);
    }

    private void Join(Datagram* datagram)
    {
        Packet* first = datagram->Fragments;
        Mbuf* buffer = _pipeline.Allocate(datagram->Length, out byte* ip);
        Packet whole = default;
        bool isValid = false;
        if (buffer != null)
        {
            // An answer goes to the MAC address that the first fragment came from.
            Wire.Copy(first->Buffer->Data, buffer->Data, 12);
            buffer->Mark = first[datagram->Count - 1].Buffer->Mark;
            datagram->Join(ip);
            isValid = IpParser.Parse(buffer, ip, datagram->Length, first->Version, first->Port, &whole)
                && !whole.Has(PacketTraits.Fragment);
            whole.Inherit(*first);
        }
        for (int i = 0; i < datagram->Count; i++)
            _pipeline.Release(first[i].Buffer);
        if (buffer == null)
            return;
        if (!isValid)
        {
            _pipeline.Drop(buffer, DropReason.Malformed);
            return;
        }
        _pipeline.Counters->Reassembled++;
        whole.Traits |= PacketTraits.Reassembled;
        _pipeline.Resume(&whole);
    }

    private void Abandon(int place)
    {
        DropFragments(_datagrams + place);
        _tags[place] = 0;
    }

    private void DropFragments(Datagram* datagram)
    {
        for (int i = 0; i < datagram->Count; i++)
            Drop(datagram->Fragments + i, i == 0 && IsEsp(datagram->Fragments));
        _buffers -= datagram->Count;
        datagram->Count = 0;
    }

    private bool IsEsp(Packet* fragment) => !fragment->Has(PacketTraits.Decrypted)
        && _pipeline.Gateway.Ports[fragment->Port]->Side == Side.Unprotected
        && (fragment->Protocol == IpProtocol.Esp
            || (FragmentInfo.Of(*fragment).Offset == 0 && _pipeline.Inbound.IsEsp(fragment)));

    /// <summary>
    /// RFC 4303 3.4.1: ESP never gets a fragment, and the audit hears of those that it would have got.
    /// </summary>
    private void Drop(Packet* fragment, bool isAudited)
    {
        if (isAudited)
            _pipeline.Auditor.ReportFragment(fragment);
        _pipeline.Drop(fragment->Buffer, DropReason.Fragment);
    }
}

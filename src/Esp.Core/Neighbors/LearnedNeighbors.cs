namespace Esp.Core;

[StructLayout(LayoutKind.Sequential, Size = 64)]
internal struct LearnedNeighbor
{
    /// <summary>A <see cref="NextHop"/>; 0 until the neighbour has answered.</summary>
    public ulong Hop;

    /// <summary>None in a free place.</summary>
    public Address Address;
    public int Port;

    /// <summary>Whether a worker has looked it up since it last answered.</summary>
    public bool IsUsed;

    /// <summary>Solicitations since it last answered, and when the next one is due.</summary>
    public int Probes;
    public long DueAt;

    /// <summary>Packets that wait for it.</summary>
    public int Held;

    /// <summary>Its place in the list of all.</summary>
    public int Position;
}

/// <summary>
/// What ARP and neighbour discovery have found, in bounded memory. The housekeeper writes; all may read.
/// </summary>
internal sealed unsafe class LearnedNeighbors(NativeHeap heap, PathGeneration generation)
{
    private const int Capacity = 32768, Ways = 8;

    private readonly Hashing _hashing = new();
    private readonly LearnedNeighbor* _places = heap.Allocate<LearnedNeighbor>(Capacity);
    private readonly int* _inUse = heap.Allocate<int>(Capacity);

    public int Count { get; private set; }

    public LearnedNeighbor* this[int position] => _places + _inUse[position];

    /// <summary>For a worker: the MAC address, or none.</summary>
    public Mac Use(int port, in Address address)
    {
        LearnedNeighbor* neighbor = Find(port, address);
        NextHop hop = neighbor == null ? default : new(Volatile.Read(ref neighbor->Hop));

        // The place may have been given to another neighbour meanwhile.
        if (!hop.IsReady || hop.Port != port || neighbor->Address != address)
            return default;
        if (!neighbor->IsUsed)
            neighbor->IsUsed = true;
        return hop.Mac;
    }

    public LearnedNeighbor* Find(int port, in Address address)
    {
        LearnedNeighbor* set = SetOf(port, address);
        for (int way = 0; way < Ways; way++)
        {
            if (set[way].Port == port && set[way].Address == address)
                return set + way;
        }
        return null;
    }

    /// <summary>
    /// Takes a free place, or that of a neighbour nobody uses or waits for. Null if there is neither.
    /// </summary>
    public LearnedNeighbor* Add(int port, in Address address)
    {
        LearnedNeighbor* set = SetOf(port, address), place = null;
        for (int way = 0; way < Ways; way++)
        {
            if (set[way].Address.IsNone || (place == null && !set[way].IsUsed && set[way].Held == 0))
                place = set + way;
        }
        if (place == null)
            return null;
        if (!place->Address.IsNone)
            Remove(place);
        *place = new() { Address = address, Port = port, Position = Count };
        _inUse[Count++] = (int)(place - _places);
        return place;
    }

    public void Remove(LearnedNeighbor* neighbor)
    {
        SetHop(neighbor, default);
        _inUse[neighbor->Position] = _inUse[--Count];
        this[neighbor->Position]->Position = neighbor->Position;
        neighbor->Address = default;
    }

    public void SetHop(LearnedNeighbor* neighbor, NextHop hop)
    {
        ulong before = Interlocked.Exchange(ref neighbor->Hop, hop.Bits);
        if (before != 0 && before != hop.Bits)
            generation.Advance();
    }

    /// <summary>For the control thread: appends those that have answered.</summary>
    public void List(NativeList<NeighborSpec> list)
    {
        for (LearnedNeighbor* neighbor = _places; neighbor < _places + Capacity; neighbor++)
        {
            NextHop hop = new(Volatile.Read(ref neighbor->Hop));
            Address address = neighbor->Address;
            if (hop.IsReady && !address.IsNone)
                list.Add(new NeighborSpec { Address = address, Mac = hop.Mac, Port = hop.Port });
        }
    }

    private LearnedNeighbor* SetOf(int port, in Address address) =>
        _places + (_hashing.Of((uint)port, address.Bytes) % (Capacity / Ways) * Ways);
}

namespace Esp.Core;

/// <summary>The neighbours that the operator has put.</summary>
internal sealed unsafe class StaticNeighbors : EntryTable
{
    private readonly Hashing _hashing = new();
    private readonly PathGeneration _generation;
    private readonly HashIndex<Neighbor> _neighbors;
    private bool _changed;

    public StaticNeighbors(NativeHeap heap, Rcu rcu, PathGeneration generation) : base(heap, rcu)
    {
        _generation = generation;
        _neighbors = new(heap, rcu, neighbor => _hashing.Of((uint)neighbor->Port, neighbor->Address.Bytes));
    }

    /// <summary>None if the neighbour is not here.</summary>
    public Mac Find(int port, in Address address)
    {
        HashIndex<Neighbor>.Probe probe = _neighbors.Find(_hashing.Of((uint)port, address.Bytes));
        for (Neighbor* neighbor; (neighbor = probe.Next()) != null;)
        {
            if (neighbor->Port == port && neighbor->Address == address)
                return neighbor->Mac;
        }
        return default;
    }

    public override Entry* Build(byte* spec, Entry* old, long now)
    {
        var source = (NeighborSpec*)spec;
        _neighbors.Reserve(1);
        Neighbor* neighbor = Allocate<Neighbor>(source->Id);
        (neighbor->Address, neighbor->Port, neighbor->Mac) = (source->Address, source->Port, source->Mac);
        return &neighbor->Entry;
    }

    public override void Publish(Entry* entry, Entry* old, View current)
    {
        _neighbors.Add((Neighbor*)entry);
        _changed = true;
    }

    public override void Unpublish(Entry* entry)
    {
        _neighbors.Remove((Neighbor*)entry);
        _changed = true;
    }

    public override void Flush()
    {
        if (_changed)
            _generation.Advance();
        _changed = false;
    }

    public override void Settle()
    {
        base.Settle();
        _neighbors.Settle();
    }

    private struct Neighbor
    {
        public Entry Entry;
        public Address Address;
        public int Port;
        public Mac Mac;
    }
}

using System.Numerics;

namespace Esp.Core;

internal struct Route
{
    public Entry Entry;
    public Prefix To;
    public Address Via;
    public int Port;

    /// <summary>Made from a port's own address; a configured route to the same network comes first.</summary>
    public bool IsConnected;
}

/// <summary>
/// Longest-prefix routes, a table for each side and family: one hash probe for each prefix length in use, longest
/// first. Workers cache the answers, so this runs once for each destination and generation.
/// </summary>
internal sealed unsafe class RouteTable : EntryTable
{
    private const int Tables = 4, WordsPerTable = 3, Lengths = WordsPerTable * 64;

    private readonly Hashing _hashing = new();
    private readonly PortTable _ports;
    private readonly PathGeneration _generation;
    private readonly HashIndex<Route> _routes;
    private readonly Vector128<byte>[] _masks = [.. Enumerable.Range(0, 129).Select(Prefix.Mask)];
    private readonly int[] _routesOfLength = new int[Tables * Lengths];
    private readonly ulong[] _lengthsInUse = new ulong[Tables * WordsPerTable];
    private bool _changed;

    public RouteTable(NativeHeap heap, Rcu rcu, PortTable ports, PathGeneration generation) : base(heap, rcu)
    {
        (_ports, _generation) = (ports, generation);
        _routes = new(heap, rcu, route => _hashing.Of((uint)PlaceOf(route), route->To.Address.Bytes));
        for (int port = 0; port < ports.Count; port++)
        {
            foreach (Prefix own in ports[port]->Addresses)
            {
                RouteSpec spec = new() { To = own, Port = port };
                var route = (Route*)Build((byte*)&spec, null, 0);
                route->IsConnected = true;
                Publish(&route->Entry, null, View.Neither);
            }
        }
    }

    /// <summary>Null if there is no route.</summary>
    public Route* Match(in Address destination, Side side)
    {
        int table = TableOf(side, destination.Version);
        for (int word = WordsPerTable - 1; word >= 0; word--)
        {
            for (ulong left = Volatile.Read(ref _lengthsInUse[(table * WordsPerTable) + word]); left != 0;)
            {
                int bit = BitOperations.Log2(left), length = (word * 64) + bit;
                Route* route = Exactly((table * Lengths) + length, destination.Bytes & _masks[length]);
                if (route != null)
                    return route;
                left ^= 1UL << bit;
            }
        }
        return null;
    }

    public override Entry* Build(byte* spec, Entry* old, long now)
    {
        var source = (RouteSpec*)spec;
        _routes.Reserve(1);
        Route* route = Allocate<Route>(source->Id);
        (route->To, route->Via, route->Port) = (source->To.Network, source->Via, source->Port);
        return &route->Entry;
    }

    public override void Publish(Entry* entry, Entry* old, View current)
    {
        _routes.Add((Route*)entry);
        Tally((Route*)entry, 1);
    }

    public override void Unpublish(Entry* entry)
    {
        _routes.Remove((Route*)entry);
        Tally((Route*)entry, -1);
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
        _routes.Settle();
    }

    private static int TableOf(Side side, int version) => ((int)side * 2) + (version == 4 ? 0 : 1);

    private int PlaceOf(Route* route) =>
        (TableOf(_ports[route->Port]->Side, route->To.Address.Version) * Lengths) + route->To.Length;

    private Route* Exactly(int place, Vector128<byte> network)
    {
        Route* best = null;
        HashIndex<Route>.Probe probe = _routes.Find(_hashing.Of((uint)place, network));
        for (Route* route; (route = probe.Next()) != null;)
        {
            if (route->To.Address.Bytes == network && PlaceOf(route) == place && (best == null || best->IsConnected))
                best = route;
        }
        return best;
    }

    private void Tally(Route* route, int step)
    {
        int place = PlaceOf(route);
        ulong others = _lengthsInUse[place / 64] & ~(1UL << place);
        _routesOfLength[place] += step;
        Volatile.Write(ref _lengthsInUse[place / 64], _routesOfLength[place] > 0 ? others | (1UL << place) : others);
        _changed = true;
    }
}

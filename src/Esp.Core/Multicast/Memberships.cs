namespace Esp.Core;

/// <summary>A group to receive, from any source or from one.</summary>
internal struct Membership
{
    public Address Group;

    /// <summary>None for any source.</summary>
    public Address Source;

    /// <summary>The one port that it is for; -1 for all unprotected ones.</summary>
    public int Port;

    /// <summary>The control thread's: SAs that hold this place, and those of them that are published.</summary>
    public int Holders, Published;

    /// <summary>The housekeeper's: what routers were last told, and the reports still to send.</summary>
    public bool IsJoined;
    public int ChangeReports;
    public bool OwesAnswer;
    public long DueAt;
}

/// <summary>
/// The groups that inbound SAs, listeners and neighbour discovery need. The control thread says which are wanted, and
/// <see cref="GroupReports"/> tells the routers.
/// </summary>
internal sealed unsafe class Memberships
{
    public const int Capacity = 4096;

    private readonly Membership* _places;

    public Memberships(NativeHeap heap, PortTable ports)
    {
        _places = heap.Allocate<Membership>(Capacity + (GatewaySpec.MaxPorts * (PortSpec.MaxAddresses + 1)));
        for (int port = 0; port < ports.Count; port++)
        {
            foreach (Prefix own in ports[port]->Addresses)
                JoinSolicitedNode(port, own.Address);
            JoinSolicitedNode(port, ports[port]->LinkLocal);
        }
        Permanent = End;
    }

    /// <summary>No place from this one on has ever been used.</summary>
    public int End { get; private set; }

    private int Permanent { get; }

    public Membership* this[int place] => _places + place;

    /// <exception cref="InsufficientMemoryException">All places are taken.</exception>
    public void Acquire(Sa* sa)
    {
        Address group = sa->Settings.Destination;
        sa->Membership = Acquire(group, sa->Lookup == SaLookup.SpiDestinationSource ? sa->Settings.Source : default);
        if (sa->Membership == 0 && !group.IsNone && group.IsMulticast)
            throw new InsufficientMemoryException($"at most {Capacity} groups and sources can be received");
    }

    /// <summary>One more than the place; 0 if it is no group, or all places are taken.</summary>
    public ushort Acquire(Address group, Address source, int port = -1)
    {
        if (group.IsNone || !group.IsMulticast)
            return 0;
        int free = End, place = Permanent;
        for (; place < End && (_places[place].Group != group || _places[place].Source != source
            || _places[place].Port != port); place++)
        {
            if (free == End && _places[place] is { Holders: 0, IsJoined: false, ChangeReports: 0 })
                free = place;
        }
        if (place == End)
        {
            if (free == Permanent + Capacity)
                return 0;
            _places[place = free] = new() { Group = group, Source = source, Port = port };
            End = Math.Max(End, place + 1);
        }
        _places[place].Holders++;
        return (ushort)(place + 1);
    }

    public void Publish(ushort membership, int step)
    {
        if (membership != 0)
            Interlocked.Add(ref _places[membership - 1].Published, step);
    }

    public void Release(ushort membership)
    {
        if (membership != 0)
            _places[membership - 1].Holders--;
    }

    /// <summary>RFC 4861 7.2.1: a switch that snoops would otherwise keep solicitations from the gateway.</summary>
    private void JoinSolicitedNode(int port, in Address own)
    {
        if (own.Version == 6)
            _places[End++] = new() { Group = NeighborDiscovery.SolicitedNodeGroup(own), Port = port, Published = 1 };
    }
}

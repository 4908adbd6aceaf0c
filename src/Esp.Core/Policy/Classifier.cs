namespace Esp.Core;

/// <summary>
/// Finds a packet's first rule by tuple space search: one hash probe for each shape that any rule has. So the cost
/// follows the number of shapes, not of policies, and a rule comes and goes without touching the others.
/// </summary>
internal sealed unsafe class Classifier
{
    private readonly Hashing _hashing = new();
    private readonly HashIndex<Rule> _firsts;

    /// <summary>
    /// Stands for rules that only their whole ids can order. It comes before all, and needs a second look.
    /// </summary>
    private readonly Rule* _tie;

    public Classifier(NativeHeap heap, Rcu rcu)
    {
        Rules = new(heap, rcu, rule => _hashing.Of(rule->Shape, rule->Local, rule->Remote));
        _firsts = Rules.Firsts;
        Shapes = new(heap);
        _tie = heap.Allocate<Rule>();
        _tie->Selects = UpperLayer.ProtocolAndPorts;
    }

    public ChainedIndex<Rule> Rules { get; }

    public Shapes Shapes { get; }

    /// <summary>Sets each packet's first rule, or null. At most <see cref="Burst.Size"/> packets.</summary>
    public void Classify(Packet* packets, int count, Direction direction, View view, Rule** found)
    {
        new Span<nint>(found, count).Clear();
        nint localAt = direction == Direction.Out ? 0 : sizeof(Vector128<byte>);
        bool isUnsure = false;
        for (Shape* shape = Shapes.List; shape->Version != 0; shape++)
        {
            if (_firsts.IsLarge)
                Prefetch(shape, packets, count, localAt);
            isUnsure |= Search(shape, packets, packets + count, localAt, view, found);
        }
        for (int i = 0; isUnsure && i < count; i++)
        {
            if (found[i] != null
                && ((found[i]->HasProtocol && (found[i]->HasPorts || packets[i].Traits != 0)) || found[i]->IsHold))
                found[i] = Classify(packets + i, direction, view);
        }
    }

    /// <summary>One packet's first rule, or null.</summary>
    /// <param name="packet">The packet.</param>
    /// <param name="direction">Which of its ends is the local one.</param>
    /// <param name="view">The burst's.</param>
    /// <param name="connection">If not 0, only rules that discard or that name this connection's serial count.</param>
    public Rule* Classify(Packet* packet, Direction direction, View view, ulong connection = 0) =>
        Classify(packet, direction, view, new RuleFilter(connection, IsExcluded: false));

    /// <summary>The first rule that discards, or that protects by any connection but the one of this serial.</summary>
    public Rule* ClassifyWithout(Packet* packet, Direction direction, View view, ulong connection) =>
        Classify(packet, direction, view, new RuleFilter(connection, IsExcluded: true));

    private Rule* Classify(Packet* packet, Direction direction, View view, RuleFilter filter)
    {
        Rule* first = First(packet, direction, view, filter, skipsHolds: false);
        if (first == null || !first->IsHold)
            return first;
        Rule* next = First(packet, direction, view, filter, skipsHolds: true);
        return next != null && next->Policy->Role == PolicyRole.Negotiated ? next : first;
    }

    private Rule* First(Packet* packet, Direction direction, View view, RuleFilter filter, bool skipsHolds)
    {
        Rule* best = null;
        for (Shape* shape = Shapes.List; shape->Version != 0; shape++)
        {
            if (packet->Version != shape->Version)
                continue;
            Vector128<byte> local =
                (direction == Direction.Out ? packet->Source : packet->Destination) & shape->LocalMask;
            Vector128<byte> remote =
                (direction == Direction.Out ? packet->Destination : packet->Source) & shape->RemoteMask;
            for (Rule* rule = FirstOf(_hashing, shape, local, remote); rule != null; rule = rule->Next)
            {
                if (rule->HiddenIn != view
                    && (!rule->HasProtocol || rule->MatchesUpperLayer(packet, direction))
                    && (best == null || rule->Policy->Precedes(best->Policy)) && !(skipsHolds && rule->IsHold)
                    && filter.Admits(rule))
                    best = rule;
            }
        }
        return best;
    }

    [MethodImpl(AggressiveInlining)]
    private Rule* FirstOf(Hashing hashing, Shape* shape, Vector128<byte> local, Vector128<byte> remote)
    {
        HashIndex<Rule>.Probe probe = _firsts.Find(hashing.Of(shape->Id, local, remote));
        Rule* rule;
        do
            rule = probe.Next();
        while (rule != null
            && (((rule->Local ^ local) | (rule->Remote ^ remote)) != Vector128<byte>.Zero || rule->Shape != shape->Id));
        return rule;
    }

    [MethodImpl(NoInlining)]
    private void Prefetch(Shape* shape, Packet* packet, int count, nint localAt)
    {
        ulong* hashes = stackalloc ulong[Burst.Size];
        Hashing hashing = _hashing;
        for (ulong* hash = hashes, end = hashes + count; hash < end; hash++, packet++)
        {
            *hash = hashing.Of(shape->Id, Vector128.Load((byte*)packet + localAt) & shape->LocalMask,
                Vector128.Load((byte*)packet + (localAt ^ sizeof(Vector128<byte>))) & shape->RemoteMask);
        }
        _firsts.Prefetch(hashes, count, 0);
    }

    /// <summary>
    /// Improves each packet's rule by those of one shape. Packets in a row between the same two networks share a probe.
    /// It does not look at ports or past a hold, and gives up on a tie, so it returns whether the burst needs a second
    /// look.
    /// </summary>
    [MethodImpl(NoInlining)]
    private bool Search(Shape* shape, Packet* packet, Packet* end, nint localAt, View view, Rule** found)
    {
        Vector128<byte> localMask = shape->LocalMask, remoteMask = shape->RemoteMask;
        Vector128<byte> local = default, remote = default, stale = Vector128<byte>.AllBitsSet;
        Hashing hashing = _hashing;
        Rule* best = null;
        bool isUnsure = false;
        for (; packet < end; packet++, found++)
        {
            if (packet->Version != shape->Version)
                continue;
            Vector128<byte> nextLocal = Vector128.Load((byte*)packet + localAt) & localMask;
            Vector128<byte> nextRemote =
                Vector128.Load((byte*)packet + (localAt ^ sizeof(Vector128<byte>))) & remoteMask;
            if (((nextLocal ^ local) | (nextRemote ^ remote) | stale) != Vector128<byte>.Zero)
            {
                local = nextLocal;
                remote = nextRemote;
                stale = default;
                best = null;
                for (Rule* rule = FirstOf(hashing, shape, local, remote); rule != null; rule = rule->Next)
                {
                    if (rule->HiddenIn == view)
                        continue;
                    if (rule->Action == PolicyAction.Discard && rule->IsHold)
                        isUnsure = true;
                    if (rule->HasProtocol)
                    {
                        (stale, isUnsure) = (Vector128<byte>.AllBitsSet, true);
                        if (rule->Protocol != packet->Protocol && packet->Traits == 0)
                            continue;
                    }
                    best = best == null ? rule : Earlier(best, rule, ref isUnsure);
                }
            }
            if (best != null)
                *found = *found == null ? best : Earlier(*found, best, ref isUnsure);
        }
        return isUnsure;
    }

    [MethodImpl(AggressiveInlining)]
    private Rule* Earlier(Rule* first, Rule* second, ref bool isUnsure)
    {
        if (first->Order != second->Order)
            return first->Order < second->Order ? first : second;
        isUnsure = true;
        return _tie;
    }

    /// <summary>The default admits every rule. Any other admits those that discard, and no bypass.</summary>
    private readonly record struct RuleFilter(ulong Connection, bool IsExcluded)
    {
        public bool Admits(Rule* rule) => (Connection == 0 && !IsExcluded) || rule->Action == PolicyAction.Discard
            || (rule->Connection != null && (rule->Connection->Serial == Connection) != IsExcluded);
    }
}

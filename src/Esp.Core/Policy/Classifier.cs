namespace Esp.Core;

/// <summary>
/// Finds a packet's first rule by tuple space search: one hash probe for each shape that any rule has. So the cost
/// follows the number of shapes, not of policies, and a rule comes and goes without touching the others.
/// </summary>
internal sealed unsafe class Classifier
{
    private readonly Hashing _hashing = new();

    public Classifier(NativeHeap heap, Rcu rcu)
    {
        Rules = new(heap, rcu, rule => _hashing.Of(rule->Shape, rule->Local, rule->Remote));
        Shapes = new(heap);
    }

    public HashIndex<Rule> Rules { get; }

    public Shapes Shapes { get; }

    /// <summary>Sets each packet's first rule, or null. At most <see cref="Burst.Size"/> packets.</summary>
    public void Classify(Packet* packets, int count, Direction direction, View view, Rule** found)
    {
        ulong* hashes = stackalloc ulong[Burst.Size];
        new Span<nint>(found, count).Clear();
        HashIndex<Rule> rules = Rules;
        int localAt = direction == Direction.Out ? 0 : 1, remoteAt = 1 - localAt;
        for (Shape* shape = Shapes.List; shape->Version != 0; shape++)
        {
            Vector128<byte> localMask = shape->LocalMask, remoteMask = shape->RemoteMask;
            Hashing hashing = _hashing;
            for (int i = 0; i < count; i++)
            {
                Vector128<byte>* addresses = &packets[i].Source;
                hashes[i] = hashing.Of(shape->Id, addresses[localAt] & localMask, addresses[remoteAt] & remoteMask);
            }
            if (rules.IsLarge)
                rules.Prefetch(hashes, count, 0);
            for (int i = 0; i < count; i++)
            {
                Packet* packet = packets + i;
                if (packet->Version != shape->Version)
                    continue;
                Vector128<byte>* addresses = &packet->Source;
                Vector128<byte> local = addresses[localAt] & localMask, remote = addresses[remoteAt] & remoteMask;
                HashIndex<Rule>.Probe probe = rules.Find(hashes[i]);
                for (Rule* rule; (rule = probe.Next()) != null;)
                {
                    if (HasAddresses(rule, shape, local, remote, view)
                        && ((!rule->HasProtocol && found[i] == null) || Beats(rule, found[i], packet, direction)))
                        found[i] = rule;
                }
            }
        }
    }

    public Rule* Classify(Packet* packet, Direction direction, View view)
    {
        Rule* rule;
        Classify(packet, 1, direction, view, &rule);
        return rule;
    }

    /// <summary>An inbound packet's first rule among those that discard or that name the given connection.</summary>
    public Rule* ClassifyWithin(Packet* packet, ulong connection, View view)
    {
        Rule* best = null;
        for (Shape* shape = Shapes.List; shape->Version != 0; shape++)
        {
            if (packet->Version != shape->Version)
                continue;
            Vector128<byte> local = packet->Destination & shape->LocalMask, remote = packet->Source & shape->RemoteMask;
            HashIndex<Rule>.Probe probe = Rules.Find(_hashing.Of(shape->Id, local, remote));
            for (Rule* rule; (rule = probe.Next()) != null;)
            {
                if (HasAddresses(rule, shape, local, remote, view) && Beats(rule, best, packet, Direction.In)
                    && (rule->Action == PolicyAction.Discard
                        || (rule->Connection != null && rule->Connection->Serial == connection)))
                    best = rule;
            }
        }
        return best;
    }

    [MethodImpl(AggressiveInlining)]
    private static bool HasAddresses(Rule* rule, Shape* shape, Vector128<byte> local, Vector128<byte> remote,
        View view) => ((rule->Local ^ local) | (rule->Remote ^ remote)) == Vector128<byte>.Zero
        && rule->Shape == shape->Id && rule->HiddenIn != view;

    [MethodImpl(NoInlining)]
    private static bool Beats(Rule* rule, Rule* best, Packet* packet, Direction direction) =>
        (!rule->HasProtocol || rule->MatchesUpperLayer(packet, direction))
        && (best == null || rule->Policy->Precedes(best->Policy));
}

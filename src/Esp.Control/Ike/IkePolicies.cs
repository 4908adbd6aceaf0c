namespace Esp.Control;

/// <summary>
/// The daemon's policies, and the gateway's that follow from them. The daemon has one for each direction and each user,
/// such as a trap and both children of a rekey. The gateway has one for each pair of selectors and connection.
/// </summary>
internal sealed class IkePolicies
{
    private readonly Dictionary<ulong, Uses> _byNumber = [];
    private readonly Dictionary<string, Uses> _bySelectors = [];
    private readonly PairsByPeer _pairs = new();

    public IEnumerable<Uses> All => _bySelectors.Values;

    /// <summary>Whom a use counts for. Null unless it is a child's, since only those can be a peer's choice.</summary>
    public static string? PeerOf(IkePolicy policy, IkeSa? sa) =>
        policy.Action == IkeAction.Protect ? policy.Peer ?? sa?.Remote.ToString() ?? "unknown" : null;

    public static string ConnectionOf(IkePolicy policy, IkeSa? sa) => sa?.Connection ?? IkeNames.Trap(policy.Reqid);

    public bool Has(ulong number) => _byNumber.ContainsKey(number);

    /// <summary>Null if the daemon has no use for these selectors.</summary>
    public Uses? Find(Policy bare) => _bySelectors.GetValueOrDefault(bare.Id);

    public long PairsInUseBy(string peer) => _pairs[peer];

    /// <param name="policy">Has no fault, and a new number.</param>
    /// <param name="sa">Null for a trap, and where the daemon names none.</param>
    public Uses Add(IkePolicy policy, IkeSa? sa)
    {
        Policy bare = Selector.Between(policy.Local, policy.Remote);
        if (!_bySelectors.TryGetValue(bare.Id, out Uses? uses))
            _bySelectors[bare.Id] = uses = new(bare);
        string connection = ConnectionOf(policy, sa);
        string? peer = PeerOf(policy, sa);
        uses.Peer ??= peer;
        if (peer is not null && uses.PeersByConnection.TryAdd(connection, peer))
            _pairs.Add(peer, IkeIndex.PairsOf(bare));
        uses.Users.Add((policy, connection));
        return _byNumber[policy.Number] = uses;
    }

    /// <summary>Null if it was not there.</summary>
    public Uses? Remove(ulong number)
    {
        if (!_byNumber.Remove(number, out Uses? uses))
            return null;
        string connection = uses.Users.Find(user => user.Policy.Number == number).Connection;
        uses.Users.RemoveAll(user => user.Policy.Number == number);
        bool hasChild =
            uses.Users.Exists(user => user.Connection == connection && user.Policy.Action == IkeAction.Protect);
        if (!hasChild && uses.PeersByConnection.Remove(connection, out string? peer))
            _pairs.Add(peer, -IkeIndex.PairsOf(uses.Bare));
        if (uses.Users.Count == 0)
            _bySelectors.Remove(uses.Bare.Id);
        return uses;
    }

    /// <summary>The trap that the gateway's policy of this id stands for now, if it does for one.</summary>
    public IkePolicy? TrapOf(string id) => _bySelectors.GetValueOrDefault(id[..(id.LastIndexOf('-') + 1)])?.First
        is { Policy.Action: IkeAction.Trap } first ? first.Policy : null;
}

/// <summary>All that the daemon wants for one pair of selectors.</summary>
internal sealed class Uses(Policy bare)
{
    public Policy Bare => bare;

    /// <summary>The first peer that had a child with these selectors.</summary>
    public string? Peer { get; set; }

    /// <summary>Each connection of children takes a policy for these selectors, and a peer is charged for it.</summary>
    public Dictionary<string, string> PeersByConnection { get; } = [];

    public List<(IkePolicy Policy, string Connection)> Users { get; } = [];

    /// <summary>
    /// The one that decides. In a rekey charon adds the inbound policy first, and the outbound one only when the peer
    /// is ready for the new SA.
    /// </summary>
    public (IkePolicy Policy, string Connection) First => Users.MinBy(user => (user.Policy.Direction == Direction.In,
        user.Policy.Priority, user.Policy.Action == IkeAction.Trap, ~user.Policy.Number));

    /// <summary>Each other child that still receives keeps a policy, which sorts later and so sends nothing.</summary>
    public IEnumerable<Policy> Wanted()
    {
        if (Users.Count == 0)
            return [];
        var first = First;
        return Users
            .Where(user => user.Policy is { Action: IkeAction.Protect, Direction: Direction.In }
                && user.Connection != first.Connection)
            .DistinctBy(user => user.Connection)
            .Select(user => PolicyOf(IkeNames.InboundOnly(bare, user.Connection), user.Policy, user.Connection))
            .Prepend(PolicyOf(IkeNames.InUse(bare), first.Policy, first.Connection));
    }

    /// <summary>What the tables lack or have too much of.</summary>
    public IEnumerable<Change> Differences(Tables tables) =>
        Differences(tables, [.. Present(tables)], hasDaemonGone: false);

    /// <summary>
    /// Every policy of IKE goes by these changes, which bring its hold with them. An operator's entry of the same id
    /// stays.
    /// </summary>
    /// <param name="tables">As they are now.</param>
    /// <param name="present">IKE's policies and holds for these selectors.</param>
    /// <param name="hasDaemonGone">Whether those are from another run of the daemon.</param>
    public IEnumerable<Change> Differences(Tables tables, Policy[] present, bool hasDaemonGone)
    {
        Policy[] inUse = [.. Wanted()];
        Policy[] wanted = [.. inUse, .. Hold.Needed(bare, present, inUse, Peer, hasDaemonGone)];
        return wanted.Where(each => tables.Find(each.Kind, each.Id) is not { } old
                || (old.Origin.Owner == Owner.Ike && !Fingerprint.AreEqual(old, each)))
            .Select(each => new Change(each.Kind, each.Id, each))
            .Concat(present.ExceptBy(wanted.Select(each => each.Id), old => old.Id)
                .Select(old => new Change(old.Kind, old.Id, null)));
    }

    /// <summary>IKE's policies and holds for these selectors, which lie side by side in the order of ids.</summary>
    public IEnumerable<Policy> Present(Tables tables)
    {
        for (string id = bare.Id; tables.List(EntryKind.Policy, id, 1) is [Policy next]
            && next.Id.StartsWith(bare.Id, StringComparison.Ordinal); id = next.Id)
        {
            if (next.Origin.Owner == Owner.Ike)
                yield return next;
        }
    }

    private Policy PolicyOf(string id, IkePolicy use, string connection) => use.Action switch
    {
        IkeAction.Pass => bare with { Id = id, Priority = use.Priority, Action = PolicyAction.Bypass },
        IkeAction.Drop => bare with { Id = id, Priority = use.Priority },
        _ => bare with { Id = id, Priority = use.Priority, Action = PolicyAction.Protect, Connection = connection },
    };
}

namespace Esp.Control;

/// <summary>
/// The daemon's policies, and the gateway's that follow from them. The daemon has one for each direction and each user,
/// such as a trap and both children of a rekey. The gateway has one for each pair of selectors and connection.
/// </summary>
internal sealed class IkePolicies
{
    private readonly Dictionary<ulong, Uses> _byNumber = [];
    private readonly Dictionary<string, Uses> _bySelectors = [];

    public IEnumerable<Uses> All => _bySelectors.Values;

    /// <summary>Whether the daemon may change the entry of this id.</summary>
    public static bool IsFree(Tables tables, EntryKind kind, string id) =>
        tables.Find(kind, id) is null or { Origin.Owner: Owner.Ike };

    /// <summary>
    /// What stands for a policy of a daemon that has gone, so that its packets reach no bypass: a discard, behind the
    /// next daemon's tunnels if no bypass is in between. Null for a bypass.
    /// </summary>
    /// <param name="bypasses">The priorities of all that there are.</param>
    public static Policy? Held(Policy old, IEnumerable<int> bypasses)
    {
        Policy bare = IkeNames.Bare(old);
        int priority = old is { Action: PolicyAction.Protect, Priority: >= IkePolicy.FirstPriority }
            ? bypasses.Where(each => each >= old.Priority).Select(each => each - 1).Append(IkePolicy.HeldPriority).Min()
            : old.Priority;
        return old.Action == PolicyAction.Bypass ? null
            : bare with { Id = IkeNames.Held(bare), Priority = Math.Max(priority, old.Priority) };
    }

    public bool Has(ulong number) => _byNumber.ContainsKey(number);

    public bool Covers(Policy bare) => _bySelectors.ContainsKey(bare.Id);

    /// <param name="policy">Has no fault, and a new number.</param>
    /// <param name="sa">Null for a trap, and where the daemon names none.</param>
    public Uses Add(IkePolicy policy, IkeSa? sa)
    {
        Policy bare = Selector.Between(policy.Local, policy.Remote);
        if (!_bySelectors.TryGetValue(bare.Id, out Uses? uses))
            _bySelectors[bare.Id] = uses = new(bare);
        uses.Users.Add((policy, sa?.Connection ?? IkeNames.Trap(policy.Reqid)));
        return _byNumber[policy.Number] = uses;
    }

    /// <summary>Null if it was not there.</summary>
    public Uses? Remove(ulong number)
    {
        if (!_byNumber.Remove(number, out Uses? uses))
            return null;
        uses.Users.RemoveAll(user => user.Policy.Number == number);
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

    /// <summary>What the tables lack or have too much of. An operator's entry of the same id stays.</summary>
    public IEnumerable<Change> Differences(Tables tables)
    {
        Policy[] wanted = [.. Wanted()];
        // Beside those that are wanted: one that has just gone, and one that is held.
        IEnumerable<Change> surplus = tables.List(EntryKind.Policy, bare.Id, wanted.Length + 4)
            .Where(old => old.Id.StartsWith(bare.Id, StringComparison.Ordinal) && wanted.All(each => each.Id != old.Id))
            .Select(old => new Change(old.Kind, old.Id, null));
        return wanted.Where(each => tables.Find(each.Kind, each.Id) is not { } old || !Fingerprint.AreEqual(old, each))
            .Select(each => new Change(each.Kind, each.Id, each))
            .Concat(surplus).Where(change => IkePolicies.IsFree(tables, change.Kind, change.Id));
    }

    private Policy PolicyOf(string id, IkePolicy use, string connection) => use.Action switch
    {
        IkeAction.Pass => bare with { Id = id, Priority = use.Priority, Action = PolicyAction.Bypass },
        IkeAction.Drop => bare with { Id = id, Priority = use.Priority },
        _ => bare with { Id = id, Priority = use.Priority, Action = PolicyAction.Protect, Connection = connection },
    };
}

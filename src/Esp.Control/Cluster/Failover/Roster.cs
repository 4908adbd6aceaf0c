namespace Esp.Control;

/// <summary>What lasts of a node while it is down.</summary>
internal sealed record MemberRecord(bool IsDrained);

/// <summary>What a running node says of itself, under its lease.</summary>
/// <param name="Fault">Why it can hold no service group, if it cannot.</param>
/// <param name="Serial">The last commit that its packets use.</param>
internal sealed record NodeRecord(string? Fault, long Serial);

/// <param name="Session">Its lease; 0 if it is down.</param>
internal sealed record RosterNode(string Name, MemberRecord? Member, long Session, NodeRecord? State)
{
    public bool IsFit => Member is not null && State is { Fault: null };

    public bool IsEligible => IsFit && !Member!.IsDrained;
}

/// <summary>The key of a service group that is held, which lasts no longer than its holder's lease.</summary>
internal sealed record GroupHolder(string Node, long Session, long Revision);

/// <summary>Which nodes there are and what they hold, at one revision of etcd. Immutable.</summary>
internal sealed class Roster
{
    public const string Folder = "live/";
    private const string Members = Folder + "members/", Nodes = Folder + "nodes/", Groups = Folder + "groups/";

    public static readonly Roster Unknown = new(new EtcdReply(false, 0, [], false));

    private readonly SortedDictionary<string, RosterNode> _peers = new(StringComparer.Ordinal);
    private readonly Dictionary<string, GroupHolder> _holders = [];

    /// <param name="reply">Of a transaction that has read the whole <see cref="Folder"/>.</param>
    public Roster(EtcdReply reply)
    {
        Revision = reply.Revision;
        foreach (EtcdValue stored in reply.Found)
        {
            string name = stored.Key[(stored.Key.LastIndexOf('/') + 1)..];
            if (stored.Key == LogHead.Key)
                Head = LogHead.From(stored);
            else if (stored.Key == MemberKey(name))
                _peers[name] = this[name] with { Member = stored.As<MemberRecord>() };
            else if (stored.Key == NodeKey(name))
                _peers[name] = this[name] with { Session = stored.Lease, State = stored.As<NodeRecord>() };
            else if (stored.Key == GroupKey(name))
                _holders[name] = new GroupHolder(stored.As<string>(), stored.Lease, stored.Revision);
        }
    }

    public long Revision { get; }

    public LogHead? Head { get; }

    /// <summary>By name.</summary>
    public IEnumerable<RosterNode> Peers => _peers.Values;

    public RosterNode this[string node] => _peers.GetValueOrDefault(node) ?? new RosterNode(node, null, 0, null);

    public static string MemberKey(string node) => Members + node;

    public static string NodeKey(string node) => Nodes + node;

    public static string GroupKey(string group) => Groups + group;

    public GroupHolder? HolderOf(string group) => _holders.GetValueOrDefault(group);

    public HashSet<string> HeldBy(long session) =>
        [.. _holders.Where(each => each.Value.Session == session).Select(each => each.Key)];

    public bool IsAlive(long session) => session != 0 && Peers.Any(peer => peer.Session == session);
}

namespace Esp.Control;

/// <summary>Which entries lie within a client's blocks. It holds only while the tables do not change.</summary>
/// <param name="grant">Null reaches everything.</param>
internal sealed class Reach(Tables tables, Grant? grant)
{
    private readonly Dictionary<string, bool> _connections = [];

    /// <summary>Null also for an entry that is out of reach, so that the two cannot be told apart.</summary>
    public Entry? Find(EntryKind kind, string id) => tables.Find(kind, id) is { } entry && Holds(entry) ? entry : null;

    public bool Holds(Entry entry) => grant is null || entry switch
    {
        Policy policy => grant.Covers(policy) && (policy.Connection is null || HoldsConnection(policy.Connection)),
        Sa sa => HoldsConnection(sa.Connection),
        Route route => route.Port.Side == Side.Protected && grant.Blocks.Contains(route.To),
        Neighbor neighbor => neighbor.Port.Side == Side.Protected && grant.Blocks.Contains(neighbor.Address),
        _ => false,
    };

    /// <summary>Only its policies say whose a connection is, so one without any is the administrators'.</summary>
    public bool HoldsConnection(string name)
    {
        if (!_connections.TryGetValue(name, out bool holds))
        {
            _connections[name] = holds = grant is null
                || (tables.Connection(name) is { Policies.Count: > 0 } use && use.IsWithin(grant));
        }
        return holds;
    }
}

using System.Runtime.InteropServices;

namespace Esp.Control;

/// <param name="Value">Null deletes.</param>
internal sealed record Change(EntryKind Kind, string Id, Entry? Value)
{
    /// <summary>In a request: the entry's JSON.</summary>
    public Field? Source { get; init; }

    /// <summary>The item of a transaction that asks for it.</summary>
    public Field? Item { get; init; }

    public Precondition? Condition { get; init; }

    /// <summary>Whether no entry may name the value's connection yet.</summary>
    public bool NeedsNewConnection { get; init; }

    public RefusalException Refusal(int status, string field, string cause) => new(status,
        (field is "id" or "ifMatch" or "ifNoneMatch" ? Item : Source)?.PathOf(field) ?? field, cause);
}

/// <summary>Why an entry cannot stand beside the others.</summary>
internal sealed record Conflict(Entry Entry, string Field, string Cause)
{
    public override string ToString() => $"{Words.Kinds[Entry.Kind]}/{SafeText.Show(Entry.Id)}: {Field}: {Cause}";
}

/// <summary>All entries, and the rules that hold between them. Each step is O(log n). One thread at a time.</summary>
internal sealed class Tables
{
    /// <summary>What a packet needs comes before the policy that sends it there, for a running dataplane.</summary>
    public static readonly EntryKind[] Order = [EntryKind.Neighbor, EntryKind.Route, EntryKind.Sa, EntryKind.Policy];

    private readonly Dictionary<string, ConnectionUse> _connections = [];
    private readonly SpiUse _spis = new();
    private readonly Table[] _tables = [.. Enum.GetValues<EntryKind>().Select(_ => new Table())];
    private readonly Dictionary<Claim, Entry> _claims = [];
    private readonly Dictionary<string, int> _pacedSasByConnection = [];

    /// <summary>The SAs whose counters this gateway keeps itself, and no cluster.</summary>
    public int OwnSas { get; private set; }

    public TwoWayKeys TwoWayKeys { get; } = new();

    public Holdings Holdings { get; } = new();

    /// <summary>How often an entry has been sought, added or removed.</summary>
    public long Steps { get; private set; }

    public IkeIndex Ike { get; } = new();

    public int Count(EntryKind kind) => _tables[(int)kind].ById.Count;

    public Entry? Find(EntryKind kind, string id)
    {
        Steps++;
        return _tables[(int)kind].ById.GetValueOrDefault(id);
    }

    /// <summary>Null if no entry names it.</summary>
    public ConnectionUse? Connection(string name) => _connections.GetValueOrDefault(name);

    public bool HasInboundSpi(uint spi) => _spis.HasInbound(spi);

    public IEnumerable<Entry> All(EntryKind kind) => _tables[(int)kind].ById.Values;

    public IEnumerable<Entry> All() => Order.SelectMany(All);

    /// <summary>As a dataplane must get them.</summary>
    public IEnumerable<Entry> InOrder() => Order.SelectMany(kind => All(kind).OrderBy(entry => entry.Origin.Place));

    /// <summary>In the order of their ids, from the first that follows <paramref name="after"/>.</summary>
    public List<Entry> List(EntryKind kind, string after, int most, Func<Entry, bool>? wanted = null)
    {
        Table table = _tables[(int)kind];
        if (table.Ids.Max is not { } last || string.CompareOrdinal(after, last) >= 0)
            return [];
        return [.. table.Ids.GetViewBetween(after, last).SkipWhile(id => id == after)
            .Select(id => table.ById[id]).Where(wanted ?? (_ => true)).Take(most)];
    }

    /// <summary>Adds the entry, or says why not.</summary>
    public Conflict? TryAdd(Entry entry)
    {
        Steps++;
        Table table = _tables[(int)entry.Kind];
        Claim? claim = entry.Claim;
        // First, because the other refusals name the entry that is in the way, which a tenant must not learn.
        if (entry is Sa keyed && !_spis.Admits(keyed))
            return new Conflict(entry, "spi", "is in use, and a tenant's SA shares its SPI with no other");
        string? connection = ConnectionOf(entry);
        if (connection is not null && Connection(connection)?.Admits(entry) == false)
            return new Conflict(entry, "connection", "would join a tenant's entries and addresses beyond its blocks");
        if (connection is not null && Connection(connection)?.KeepsReserved(entry) == false)
            return new Conflict(entry, "connection", "would join a tenant's SA and a priority for administrators");
        if (claim is not null && _claims.TryGetValue(claim.Value, out Entry? holder))
            return Clash(entry, SafeText.Show(holder.Id));
        if (table.ById.ContainsKey(entry.Id))
            return new Conflict(entry, "id", $"\"{SafeText.Show(entry.Id)}\" is the id of an earlier entry too");
        if (entry is Sa { Settings.Tfc.IsPaced: true } sa)
        {
            int paced = _pacedSasByConnection.GetValueOrDefault(sa.Connection);
            if (paced == 0 && _pacedSasByConnection.Count == SaSpec.MaxPaced)
                return new Conflict(entry, "tfc", $"at most {SaSpec.MaxPaced} connections may send dummy packets");
            _pacedSasByConnection[sa.Connection] = paced + 1;
        }
        if (claim is not null)
            _claims.Add(claim.Value, entry);
        if (entry is Sa added)
        {
            _spis.Add(added);
            TwoWayKeys.Add(added);
        }
        OwnSas += entry is Sa { Origin.IsShared: false } ? 1 : 0;
        if (connection is not null)
            (CollectionsMarshal.GetValueRefOrAddDefault(_connections, connection, out _) ??= new()).Add(entry);
        table.ById.Add(entry.Id, entry);
        table.Ids.Add(entry.Id);
        Holdings.Add(entry);
        Ike.Add(entry);
        return null;
    }

    /// <summary>Takes an entry out, and gives it if it was there.</summary>
    public Entry? Remove(EntryKind kind, string id)
    {
        Table table = _tables[(int)kind];
        if (!table.ById.Remove(id, out Entry? entry))
            return null;
        Steps++;
        table.Ids.Remove(id);
        Holdings.Remove(entry);
        Ike.Remove(entry);
        if (entry is Sa removed)
        {
            _spis.Remove(removed);
            TwoWayKeys.Remove(removed);
        }
        OwnSas -= entry is Sa { Origin.IsShared: false } ? 1 : 0;
        if (ConnectionOf(entry) is { } connection && Connection(connection) is { } use)
        {
            use.Remove(entry);
            if (use.IsEmpty)
                _connections.Remove(connection);
        }
        if (entry.Claim is { } claim)
            _claims.Remove(claim);
        if (entry is Sa { Settings.Tfc.IsPaced: true } sa && --_pacedSasByConnection[sa.Connection] == 0)
            _pacedSasByConnection.Remove(sa.Connection);
        return entry;
    }

    public static string? ConnectionOf(Entry? entry) => (entry as Sa)?.Connection ?? (entry as Policy)?.Connection;

    private static Conflict Clash(Entry entry, string holder) => entry switch
    {
        Route route => new(entry, "to",
            $"route \"{holder}\" already leads to {route.To} on the {Words.Sides[route.Port.Side]} side"),
        Neighbor => new(entry, "address", $"neighbor \"{holder}\" already has this address on the same port"),
        _ => new(entry, "spi", $"inbound SA \"{holder}\" has this SPI too, and \"lookup\" does not tell them apart"),
    };

    private sealed class Table
    {
        public Dictionary<string, Entry> ById { get; } = [];

        public SortedSet<string> Ids { get; } = new(StringComparer.Ordinal);
    }
}

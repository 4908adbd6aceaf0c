namespace Esp.Control;

/// <summary>
/// Merges the file's entries with the store's. What REST has put is REST's, and hides the file's entry of that id. What
/// REST has deleted stays so, until the file changes that entry. Each plan comes with a step to take once it is stored.
/// A tenant's entries hide only what it could change, and otherwise give way: see <see cref="Displacement"/>.
/// </summary>
internal sealed class Ownership(Tables tables)
{
    /// <summary>The file's entries that REST has replaced or deleted, and the row that records a deletion.</summary>
    private Dictionary<(EntryKind, string), (UInt128 Fingerprint, long Row)> _hidden = [];

    /// <summary>For tables that hold just the file's entries. Gives what the store must change to match.</summary>
    /// <param name="store">Null if the rows are not going to be stored.</param>
    /// <exception cref="FailureException">The file and an administrator's entries do not go together.</exception>
    public (RowChanges Rows, List<Displaced> Displaced) Merge(StoredEntries stored, Store? store = null)
    {
        var plan = new Plan(_hidden, store);
        List<Change> changes = [.. stored.Entries.Where(entry => entry.Origin.Grant is null).Select(Put)];
        foreach (Row row in stored.Deletions)
        {
            var fingerprint = BitConverter.ToUInt128(row.Text.Span);
            if (tables.Find(row.Kind, row.Id) is { } entry && Fingerprint.Of(entry) == fingerprint)
            {
                _hidden[(row.Kind, row.Id)] = (fingerprint, row.Origin.Row);
                changes.Add(new Change(row.Kind, row.Id, null));
            }
            else
            {
                plan.Rows.Removed.Add(row.Origin.Row);
            }
        }
        var displacement = new Displacement(tables, stored.Entries, IsDeleted);
        foreach ((EntryKind kind, string id, Origin origin) in stored.Entries
            .Select(entry => (entry.Kind, entry.Id, entry.Origin)).Concat(stored.Unsuited))
        {
            if (tables.Find(kind, id) is { } entry && displacement.MayHide(origin.Grant, entry))
                _hidden[(kind, id)] = (Fingerprint.Of(entry), 0);
        }
        foreach ((EntryKind kind, string id, Origin origin) in stored.Unsuited)
            changes.AddRange(plan.Displace(kind, id, origin, null, tables));
        foreach ((Entry old, Entry? next) in displacement.Resolve(tables, changes))
        {
            changes.AddRange(
                ReferenceEquals(old, next) ? [Put(old)] : plan.Displace(old.Kind, old.Id, old.Origin, next, tables));
        }
        using var transaction = new Transaction(tables, changes);
        if (transaction.Conflicts is [var conflict, ..])
        {
            throw new FailureException(
                $"the file clashes with what was put over REST, so change the file: {conflict}");
        }
        transaction.Commit();
        return (plan.Rows, plan.Displaced);
    }

    /// <summary>
    /// What keys itself changes only its own entries, so it cannot undo an operator's. Nor may anyone join a group's
    /// connection or take over its entries, which would stop its rekeys; an administrator may delete them.
    /// </summary>
    public static void RefuseTrespass(Tables tables, IEnumerable<Change> changes, Caller caller)
    {
        foreach (Change change in caller.Owner == Owner.Group ? [] : changes)
        {
            bool isKept = GroupEntries.IsReserved(change.Id) && (change.Value is not null || caller.Grant is not null);
            if (isKept || GroupEntries.IsReserved(Tables.ConnectionOf(change.Value)))
            {
                throw change.Refusal(StatusCodes.Status409Conflict, isKept ? "id" : "connection",
                    "begins with \"group:\", which is kept for groups");
            }
        }
        foreach (Change change in caller.Owner == Owner.Rest ? [] : changes)
        {
            if (tables.Find(change.Kind, change.Id) is { } old && old.Origin.Owner != caller.Owner)
            {
                throw change.Refusal(StatusCodes.Status409Conflict, "id", $"{Words.Kinds[old.Kind]}/"
                    + $"{SafeText.Show(old.Id)} has the owner \"{Words.Owners[old.Origin.Owner]}\"");
            }
        }
    }

    /// <summary>Gives each new entry of a request its origin. Call before the changes are made.</summary>
    /// <param name="stamp">See <see cref="Origin.Stamp"/>.</param>
    public void Assign(IEnumerable<Change> changes, Caller caller, Store store, long stamp = 0)
    {
        foreach (Entry entry in changes.Select(change => change.Value).OfType<Entry>())
        {
            long number = store.NextNumber();
            entry.Origin = new Origin(caller.Owner, caller.Grant, KeptPlace(entry) ?? number, stamp == 0 ? number : 0)
            {
                Stamp = stamp,
            };
        }
    }

    /// <summary>The rows for changes that came over REST. A cluster's entries have none.</summary>
    public (RowChanges Rows, Action Done) Record(Transaction transaction, Store store)
    {
        var rows = new RowChanges();
        List<((EntryKind, string) Key, UInt128 Fingerprint, long Row)> hidden = [];
        foreach ((Change change, Entry? old) in transaction.Steps)
        {
            if (old is null && change.Value is null)
                continue;
            if (old is { Origin.Row: not 0 })
                rows.Removed.Add(old.Origin.Row);
            if (change.Value is { Origin.IsShared: false } entry)
                rows.Added.Add(new Row(change.Kind, change.Id, entry.Origin, change.Source!.Memory));
            if (!_hidden.TryGetValue((change.Kind, change.Id), out (UInt128 Fingerprint, long Row) known))
            {
                if (old is not { Origin.Owner: Owner.File })
                    continue;
                known = (Fingerprint.Of(old), 0);
            }
            if (known.Row != 0)
                rows.Removed.Add(known.Row);
            long number = change.Value is null ? store.NextNumber() : 0;
            if (number != 0)
                rows.Added.Add(Deletion(change.Kind, change.Id, known.Fingerprint, number));
            hidden.Add(((change.Kind, change.Id), known.Fingerprint, number));
        }
        return (rows, () => hidden.ForEach(each => _hidden[each.Key] = (each.Fingerprint, each.Row)));
    }

    /// <summary>What a new reading of the file changes.</summary>
    public (List<Change> Changes, RowChanges Rows, List<Displaced> Displaced, Action Done) Reload(
        Configuration file, Store store)
    {
        List<Change> changes = [.. tables.All()
            .Where(entry => entry.Origin.Owner == Owner.File && file.Tables.Find(entry.Kind, entry.Id) is null)
            .Select(entry => new Change(entry.Kind, entry.Id, null))];
        Dictionary<(EntryKind, string), (UInt128 Fingerprint, long Row)> hidden = [];
        var displacement = new Displacement(
            file.Tables, [.. tables.All().Where(entry => entry.Origin.Owner != Owner.File)], IsDeleted);
        foreach (Entry entry in file.Entries)
        {
            Entry? current = tables.Find(entry.Kind, entry.Id);
            if (current is { Origin.Owner: not Owner.File } && displacement.MayHide(current.Origin.Grant, entry))
            {
                hidden[(entry.Kind, entry.Id)] = (Fingerprint.Of(entry), 0);
            }
            else if (IsDeleted(entry))
            {
                hidden[(entry.Kind, entry.Id)] = _hidden[(entry.Kind, entry.Id)];
            }
            else if (current is not { Origin.Owner: Owner.File } || !Fingerprint.AreEqual(current, entry))
            {
                entry.Origin = new Origin(Owner.File, null, KeptPlace(entry) ?? store.NextNumber(), 0);
                changes.Add(new Change(entry.Kind, entry.Id, entry));
            }
        }
        var plan = new Plan(hidden, store);
        plan.Rows.Removed.AddRange(_hidden.Where(each => each.Value.Row != 0 && !hidden.ContainsKey(each.Key))
            .Select(each => each.Value.Row));
        foreach ((Entry old, Entry? next) in displacement.Resolve(tables, changes))
        {
            if (!ReferenceEquals(old, next))
                changes.AddRange(plan.Displace(old.Kind, old.Id, old.Origin, next, file.Tables));
        }
        return (changes, plan.Rows, plan.Displaced, () => _hidden = hidden);
    }

    /// <summary>How many of the file's entries do not count, because REST has replaced or deleted them.</summary>
    public int Hidden => _hidden.Count;

    private static Change Put(Entry entry) => new(entry.Kind, entry.Id, entry);

    private static Row Deletion(EntryKind kind, string id, UInt128 fingerprint, long number) =>
        new(kind, id, new Origin(Owner.File, null, 0, number), BitConverter.GetBytes(fingerprint));

    private bool IsDeleted(Entry entry) => _hidden.TryGetValue((entry.Kind, entry.Id), out var known)
        && known.Row != 0 && known.Fingerprint == Fingerprint.Of(entry);

    // As in the dataplane, an SA that is only put again does not take over from a newer one.
    private long? KeptPlace(Entry entry) =>
        entry is Sa sa && tables.Find(sa.Kind, sa.Id) is Sa old && sa.Continues(old) && sa.Connection == old.Connection
            ? old.Origin.Place
            : null;

    /// <summary>The rows for one reading of the file.</summary>
    private sealed class Plan(Dictionary<(EntryKind, string), (UInt128 Fingerprint, long Row)> hidden, Store? store)
    {
        public RowChanges Rows { get; } = new();

        public List<Displaced> Displaced { get; } = [];

        /// <summary>Puts another entry, or none, in place of a tenant's. Gives the change to the tables.</summary>
        public Change[] Displace(EntryKind kind, string id, Origin origin, Entry? next, Tables file)
        {
            long number = store?.NextNumber() ?? 0;
            Rows.Removed.Add(origin.Row);
            Displaced.Add(new Displaced(kind, id, next));
            if (next is not null)
            {
                next.Origin = origin with { Row = number };
                Rows.Added.Add(new Row(kind, next.Id, next.Origin, Displacement.TextOf(next)));
                return [Put(next)];
            }
            // What it rightly hid stays away, as after any deletion: an SA would come back counting from the start.
            if (hidden.TryGetValue((kind, id), out var known))
            {
                hidden[(kind, id)] = (known.Fingerprint, number);
                Rows.Added.Add(Deletion(kind, id, known.Fingerprint, number));
            }
            else if (file.Find(kind, id) is not null)
            {
                return [];
            }
            return [new Change(kind, id, null)];
        }
    }
}

/// <summary>A tenant's entry that has given way to the file.</summary>
/// <param name="Next">What stands for it now, if anything does.</param>
internal sealed record Displaced(EntryKind Kind, string Id, Entry? Next)
{
    public override string ToString() => $"a tenant's {Words.Kinds[Kind]}/{SafeText.Show(Id)} gives way to the file: "
        + (Next is null ? "it is deleted" : $"it is now \"{SafeText.Escape(Next.Id)}\"")
        + (Next is Policy { Action: PolicyAction.Discard } ? ", and discards" : "");
}

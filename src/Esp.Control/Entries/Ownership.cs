namespace Esp.Control;

/// <summary>
/// Merges the file's entries with the store's. What REST has put is REST's, and hides the file's entry of that id. What
/// REST has deleted stays so, until the file changes that entry. Each plan comes with a step to take once it is stored.
/// </summary>
internal sealed class Ownership(Tables tables)
{
    /// <summary>The file's entries that REST has replaced or deleted, and the row that records a deletion.</summary>
    private Dictionary<(EntryKind, string), (UInt128 Fingerprint, long Row)> _hidden = [];

    /// <summary>For tables that hold just the file's entries. Gives the rows that have lost their meaning.</summary>
    /// <exception cref="FailureException">The file and the store do not go together.</exception>
    public RowChanges Merge(List<Entry> stored, List<Row> deletions)
    {
        var stale = new RowChanges();
        List<Change> changes = [.. stored.Select(entry => new Change(entry.Kind, entry.Id, entry))];
        foreach (Entry entry in stored.Select(each => tables.Find(each.Kind, each.Id)).OfType<Entry>())
            _hidden[(entry.Kind, entry.Id)] = (Fingerprint.Of(entry), 0);
        foreach (Row row in deletions)
        {
            var fingerprint = BitConverter.ToUInt128(row.Text.Span);
            if (tables.Find(row.Kind, row.Id) is { } entry && Fingerprint.Of(entry) == fingerprint)
            {
                _hidden[(row.Kind, row.Id)] = (fingerprint, row.Origin.Row);
                changes.Add(new Change(row.Kind, row.Id, null));
            }
            else
            {
                stale.Removed.Add(row.Origin.Row);
            }
        }
        using var transaction = new Transaction(tables, changes);
        if (transaction.Conflicts is [var conflict, ..])
        {
            throw new FailureException(
                $"the file clashes with what was put over REST, so change the file: {conflict}");
        }
        transaction.Commit();
        return stale;
    }

    /// <summary>Gives each new entry of a request its origin. Call before the changes are made.</summary>
    public void Assign(IEnumerable<Change> changes, Grant? grant, Store store)
    {
        foreach (Entry entry in changes.Select(change => change.Value).OfType<Entry>())
        {
            long number = store.NextNumber();
            entry.Origin = new Origin(Owner.Rest, grant, KeptPlace(entry) ?? number, number);
        }
    }

    /// <summary>The rows for changes that came over REST.</summary>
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
            if (change.Value is { } entry)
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
            {
                rows.Added.Add(new Row(change.Kind, change.Id, new Origin(Owner.File, null, 0, number),
                    BitConverter.GetBytes(known.Fingerprint)));
            }
            hidden.Add(((change.Kind, change.Id), known.Fingerprint, number));
        }
        return (rows, () => hidden.ForEach(each => _hidden[each.Key] = (each.Fingerprint, each.Row)));
    }

    /// <summary>What a new reading of the file changes.</summary>
    public (List<Change> Changes, RowChanges Rows, Action Done) Reload(Configuration file, Store store)
    {
        List<Change> changes = [.. tables.All()
            .Where(entry => entry.Origin.Owner == Owner.File && file.Tables.Find(entry.Kind, entry.Id) is null)
            .Select(entry => new Change(entry.Kind, entry.Id, null))];
        Dictionary<(EntryKind, string), (UInt128 Fingerprint, long Row)> hidden = [];
        foreach (Entry entry in file.Entries)
        {
            Entry? current = tables.Find(entry.Kind, entry.Id);
            if (current is { Origin.Owner: not Owner.File })
            {
                hidden[(entry.Kind, entry.Id)] = (Fingerprint.Of(entry), 0);
            }
            else if (_hidden.TryGetValue((entry.Kind, entry.Id), out var deleted)
                && deleted.Fingerprint == Fingerprint.Of(entry))
            {
                hidden[(entry.Kind, entry.Id)] = deleted;
            }
            else if (current is null || !Fingerprint.AreEqual(current, entry))
            {
                entry.Origin = new Origin(Owner.File, null, KeptPlace(entry) ?? store.NextNumber(), 0);
                changes.Add(new Change(entry.Kind, entry.Id, entry));
            }
        }
        var rows = new RowChanges();
        rows.Removed.AddRange(_hidden.Where(each => each.Value.Row != 0 && !hidden.ContainsKey(each.Key))
            .Select(each => each.Value.Row));
        return (changes, rows, () => _hidden = hidden);
    }

    /// <summary>How many of the file's entries do not count, because REST has replaced or deleted them.</summary>
    public int Hidden => _hidden.Count;

    // As in the dataplane, an SA that is only put again does not take over from a newer one.
    private long? KeptPlace(Entry entry) =>
        entry is Sa sa && tables.Find(sa.Kind, sa.Id) is Sa old && sa.Continues(old) && sa.Connection == old.Connection
            ? old.Origin.Place
            : null;
}

namespace Esp.Control;

/// <summary>
/// Changes made to the tables at once, and undone on disposal unless committed. All that is replaced goes out before
/// anything comes in, so only the end state is judged.
/// </summary>
internal sealed class Transaction : IDisposable
{
    private readonly Tables _tables;
    private readonly List<Change> _changes;
    private readonly List<Entry?> _replaced = [];
    private readonly List<Conflict> _conflicts = [];
    private bool _committed;

    public Transaction(Tables tables, IEnumerable<Change> changes)
    {
        _tables = tables;

        // The dataplane takes each entry once. The last change to it counts, and keeps its place in the order.
        _changes = [.. changes.Reverse().DistinctBy(change => (change.Kind, change.Id)).Reverse()];
        foreach (Change change in _changes)
            _replaced.Add(tables.Remove(change.Kind, change.Id));
        foreach (Change change in _changes)
        {
            if (change.Value is not null && tables.TryAdd(change.Value) is { } conflict)
                _conflicts.Add(conflict);
        }
    }

    public IReadOnlyList<Conflict> Conflicts => _conflicts;

    /// <summary>How many of the changed entries were there before.</summary>
    public int Existing => _replaced.Count(old => old is not null);

    /// <summary>The changes that count, each with the entry that was there before.</summary>
    public IEnumerable<(Change Change, Entry? Old)> Steps => _changes.Zip(_replaced);

    /// <summary>The entries that it puts, and null for each deletion.</summary>
    public IEnumerable<Entry?> Values => _changes.Select(change => change.Value);

    public void Commit() => _committed = true;

    public void Dispose()
    {
        if (_committed)
            return;
        foreach (Change change in _changes)
            _tables.Remove(change.Kind, change.Id);
        foreach (Entry old in _replaced.OfType<Entry>())
            _tables.TryAdd(old);
    }
}

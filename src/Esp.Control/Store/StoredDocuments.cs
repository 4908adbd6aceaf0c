using System.Collections.Concurrent;

namespace Esp.Control;

/// <summary>
/// What owners keep in the store beside their entries: named texts, each with a format version of its own. They are
/// sealed and backed up as entries are, and change with them in one <see cref="Batch"/>. Any thread may read.
/// </summary>
internal sealed class StoredDocuments
{
    private readonly ConcurrentDictionary<(Owner, string), Row> _rows = [];

    public ReadOnlyMemory<byte>? Find(Owner owner, string id) =>
        _rows.TryGetValue((owner, id), out Row? row) ? row.Text : (ReadOnlyMemory<byte>?)null;

    public IEnumerable<(string Id, ReadOnlyMemory<byte> Text)> Of(Owner owner) => _rows.Values
        .Where(row => row.Origin.Owner == owner).Select(row => (row.Id, (ReadOnlyMemory<byte>)row.Text));

    public void Keep(Row row) => _rows[(row.Origin.Owner, row.Id)] = row;

    /// <summary>Adds the rows for a batch's documents, and gives the step to take once they are stored.</summary>
    public Action Record(Owner owner, IReadOnlyDictionary<string, byte[]?> documents, RowChanges rows, Store store)
    {
        List<(string Id, Row? Row)> changed = [];
        foreach ((string id, byte[]? text) in documents)
        {
            if (_rows.TryGetValue((owner, id), out Row? old))
                rows.Removed.Add(old.Origin.Row);
            changed.Add((id, text is null ? null
                : new Row(default, id, new Origin(owner, null, 0, store.NextNumber()), text) { IsDocument = true }));
        }
        rows.Added.AddRange(changed.Select(each => each.Row).OfType<Row>());
        return () =>
        {
            foreach ((string id, Row? row) in changed)
            {
                if (row is null)
                    _rows.TryRemove((owner, id), out _);
                else
                    Keep(row);
            }
        };
    }
}

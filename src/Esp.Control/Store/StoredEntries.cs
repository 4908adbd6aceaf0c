namespace Esp.Control;

/// <summary>Reads the store's rows as entries, by the same rules as when they were put.</summary>
internal sealed class StoredEntries(Settings settings)
{
    private readonly EntryReader _reader = new(settings.Ports, settings.AllowLegacyAlgorithms);

    public List<Entry> Entries { get; } = [];

    /// <summary>The rows that stand for a deleted entry of the file.</summary>
    public List<Row> Deletions { get; } = [];

    /// <summary>Tenants' SAs and routes that the settings no longer allow. They must not stop a start.</summary>
    public List<(EntryKind Kind, string Id, Origin Origin)> Unsuited { get; } = [];

    public StoredDocuments Documents { get; } = new();

    /// <summary>Wipes an entry's text.</summary>
    public void Take(Row row)
    {
        if (row.IsDocument)
        {
            Documents.Keep(row);
            return;
        }
        if (row.Origin.Owner == Owner.File)
        {
            Deletions.Add(row);
            return;
        }
        using var document = new Document(row.Text);
        Entry? read = document.Root is null ? null : _reader.Read(row.Kind, document.Root, row.Id);
        if (read is null && row.Origin.Grant is not null && row.Kind != EntryKind.Policy)
        {
            Unsuited.Add((row.Kind, row.Id, row.Origin));
            return;
        }
        // To leave it out would be to drop an acknowledged change, perhaps a policy that keeps packets in.
        Entry entry = read
            ?? throw new FailureException($"{Words.Kinds[row.Kind]}/{SafeText.Show(row.Id)} was put over REST, and "
                + $"does not suit the settings ({document.Problems[0]}); run with the earlier ones, and delete it");
        entry.Origin = row.Origin;
        Entries.Add(entry);
    }
}

namespace Esp.Control;

/// <summary>What a reading of the cluster's log does to one node.</summary>
internal sealed record SharedChanges(List<Change> Changes, ServiceGroups Groups)
{
    /// <summary>Reads the rows by the same rules as when they were put. The node's own entries give way.</summary>
    /// <exception cref="FailureException">A row does not suit this node's settings.</exception>
    public static SharedChanges Of(LogReading reading, Tables tables, ServiceGroups groups, Settings settings)
    {
        var reader = new EntryReader(settings.Ports, settings.AllowLegacyAlgorithms);
        ILookup<bool, SharedRow> rows = reading.Rows.ToLookup(row => row.Kind == ServiceGroups.Kind);
        HashSet<(string, string)> named = [.. reading.Rows.Select(row => (row.Kind, row.Id))];
        List<Change> changes = [.. (reading.IsWhole ? tables.All() : [])
            .Where(entry => entry.Origin.IsShared && !named.Contains((Words.Kinds[entry.Kind], entry.Id)))
            .Select(entry => new Change(entry.Kind, entry.Id, null))];
        Dictionary<string, Grant> grants = [];
        foreach (SharedRow row in rows[false])
        {
            EntryKind kind = FailureException.Guard("cannot read the cluster's log", () => Words.Kinds.Parse(row.Kind));
            Origin? current = tables.Find(kind, row.Id)?.Origin;
            if (row.Text is null && current is { IsShared: true })
                changes.Add(new Change(kind, row.Id, null));
            if (row.Text is null || current?.Stamp == row.Stamp)
                continue;
            Entry entry = Read(row, value => reader.Read(kind, value, row.Id))!;
            Grant? grant = row.Grant is null ? null
                : grants.GetValueOrDefault(row.Grant) ?? (grants[row.Grant] = Grant.Parse(row.Grant));
            entry.Origin = new Origin(Owner.Rest, grant, row.Place, 0) { Stamp = row.Stamp };
            changes.Add(new Change(kind, row.Id, entry));
        }
        changes.AddRange(Evictions(tables, changes));
        return new SharedChanges(changes, !reading.IsWhole && !rows[true].Any() ? groups : new ServiceGroups(
        [
            .. groups.All.Where(group => !reading.IsWhole && !named.Contains((ServiceGroups.Kind, group.Id))),
            .. rows[true].Where(row => row.Text is not null)
                .Select(row => Read(row, value => ServiceGroup.Read(value, row.Id, settings.Ports))),
        ]));
    }

    private static T Read<T>(SharedRow row, Func<Field, T> read)
    {
        using var document = new Document(row.Text);
        T value = read(document.Root!);
        return document.ProblemCount == 0 ? value : throw new FailureException(
            $"the cluster's {row.Kind}/{SafeText.Show(row.Id)} does not suit this node ({document.Problems[0]})");
    }

    /// <summary>The node that made a change could not see this one's own entries, so some may be in its way.</summary>
    private static List<Change> Evictions(Tables tables, List<Change> changes)
    {
        using (var trial = new Transaction(tables, changes))
        {
            if (trial.Conflicts.Count == 0)
                return [];
        }
        HashSet<(EntryKind, string)> changed = [.. changes.Select(change => (change.Kind, change.Id))];
        List<Change> own = [.. tables.All()
            .Where(entry => !entry.Origin.IsShared && !changed.Contains((entry.Kind, entry.Id)))
            .Select(entry => new Change(entry.Kind, entry.Id, entry))];

        // They come last, so that they are the ones that clash.
        using var ownLast = new Transaction(tables, changes.Concat(own));
        return [.. ownLast.Conflicts.Select(conflict => conflict.Entry).Where(entry => !entry.Origin.IsShared)
            .Select(entry => new Change(entry.Kind, entry.Id, null))];
    }
}

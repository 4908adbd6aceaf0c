namespace Esp.Control;

/// <summary>A configuration file that has no problems.</summary>
/// <param name="Entries">In the file's order, which decides a connection's newest SA.</param>
/// <param name="Tables">The same entries.</param>
internal sealed record Configuration(Settings Settings, List<Entry> Entries, Tables Tables)
{
    public const int MaxFileBytes = 1 << 30, MaxEntries = 4_000_000;

    /// <exception cref="InvalidConfigurationException">With all that is wrong.</exception>
    public static Configuration Load(string path, Purpose purpose = Purpose.Gateway) =>
        WholeFile.Read(path, MaxFileBytes, bytes => Parse(bytes, path, purpose));

    /// <summary>Wipes the bytes, which count as the content of the file at <paramref name="path"/>.</summary>
    public static Configuration Parse(byte[] bytes, string path, Purpose purpose = Purpose.Gateway)
    {
        using var document = new Document(bytes);
        return Read(document, Path.GetDirectoryName(Path.GetFullPath(path))!, purpose)
            ?? throw new InvalidConfigurationException(path, document.Problems, document.ProblemCount);
    }

    /// <summary>Null if the document has problems.</summary>
    public static Configuration? Read(Document document, string folder, Purpose purpose)
    {
        if (document.Root?.Object("stateDirectory", "api", "dataplane", "audit", "allowLegacyAlgorithms", "ports",
            "masterKey", "metrics", "cluster", "ike", "quotas", "routes", "neighbors", "policies", "sas")
            is not { } root)
        {
            return null;
        }
        Settings settings = SettingsReader.Read(root, folder, purpose) with
        {
            Metrics = MetricsSettings.Read(root["metrics"]),
            Ike = IkeSettings.Read(root["ike"]),
            Cluster = ClusterSettings.Read(root["cluster"], folder),
            Quotas = QuotaSettings.Read(root["quotas"]),
        };
        var reader = new EntryReader(settings.Ports, settings.AllowLegacyAlgorithms, purpose);
        List<Entry> entries = [];
        var tables = new Tables();

        foreach (EntryKind kind in Tables.Order)
        {
            foreach (Field item in root[Words.Kinds[kind]]?.List(MaxEntries) ?? [])
            {
                if (reader.Read(kind, item) is not { } entry)
                    continue;

                // A default route on each side is usual, and should not need ids.
                if (entry is PortEntry hop && tables.Find(kind, hop.Id) is not null && NextHopReader.HasDefaultId(hop))
                    entry = hop with { Id = $"{hop.Id}_port{hop.Port.Index}" };
                entry.Origin = new Origin(Owner.File, null, long.MinValue + entries.Count, 0);
                if (tables.TryAdd(entry) is { } conflict)
                    item.RefuseMember(conflict.Field, conflict.Cause);
                entries.Add(entry);
            }
        }
        return document.ProblemCount == 0 ? new Configuration(settings, entries, tables) : null;
    }
}

/// <param name="count">May exceed the number of <paramref name="problems"/> that are listed.</param>
internal sealed class InvalidConfigurationException(string path, IReadOnlyList<Problem> problems, int count)
    : Exception(string.Join('\n', problems.Select(problem => $"{path}:{problem.Line}: {problem}"))
        + (count > problems.Count ? $"\n{path}: and {count - problems.Count} more problems" : ""))
{
    public IReadOnlyList<Problem> Problems => problems;
}

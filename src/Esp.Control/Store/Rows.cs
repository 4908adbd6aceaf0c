namespace Esp.Control;

/// <summary>One row of the store, opened. Whoever reads one wipes its text.</summary>
/// <param name="Text">
/// An entry's JSON as its owner gave it. Under <see cref="Owner.File"/> the row says that REST has deleted the file's
/// entry, and this is that entry's <see cref="Fingerprint"/>.
/// </param>
internal sealed record Row(EntryKind Kind, string Id, Origin Origin, Memory<byte> Text)
{
    private const string Documents = "documents";

    /// <summary>It holds one of the <see cref="StoredDocuments"/>, and <see cref="Kind"/> means nothing.</summary>
    public bool IsDocument { get; init; }

    /// <summary>As the store and backups write it.</summary>
    public string KindWord => IsDocument ? Documents : Words.Kinds[Kind];

    public static Row Of(string kindWord, string id, Origin origin, Memory<byte> text) => kindWord == Documents
        ? new(default, id, origin, text) { IsDocument = true }
        : new(Words.Kinds.Parse(kindWord), id, origin, text);
}

/// <summary>What one commit does to the rows.</summary>
internal sealed class RowChanges
{
    /// <summary>By <see cref="Origin.Row"/>.</summary>
    public List<long> Removed { get; } = [];

    public List<Row> Added { get; } = [];
}

/// <summary>What the store knows apart from entries.</summary>
/// <param name="HasSas">Whether the dataplane has run with SAs, and so has state that must not go missing.</param>
internal sealed record Facts(bool HasSas = false, AuditOverride? Audit = null)
{
    /// <summary>Set from just before its entries move to a cluster, and never cleared.</summary>
    public Guid? Cluster { get; init; }

    /// <summary>The move is complete.</summary>
    public bool IsEnrolled { get; init; }
}

/// <summary>Audit settings from REST. They hold for as long as the file says what it said then.</summary>
internal sealed record AuditOverride(AuditSpec File, AuditSpec Rest);

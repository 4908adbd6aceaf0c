namespace Esp.Control;

/// <summary>One row of the store, opened. Whoever reads one wipes its text.</summary>
/// <param name="Text">
/// An entry's JSON as its owner gave it. Under <see cref="Owner.File"/> the row says that REST has deleted the file's
/// entry, and this is that entry's <see cref="Fingerprint"/>.
/// </param>
internal sealed record Row(EntryKind Kind, string Id, Origin Origin, Memory<byte> Text);

/// <summary>What one commit does to the rows.</summary>
internal sealed class RowChanges
{
    /// <summary>By <see cref="Origin.Row"/>.</summary>
    public List<long> Removed { get; } = [];

    public List<Row> Added { get; } = [];
}

/// <summary>What the store knows apart from entries.</summary>
/// <param name="HasSas">Whether the dataplane has run with SAs, and so has state that must not go missing.</param>
internal sealed record Facts(bool HasSas = false, AuditOverride? Audit = null);

/// <summary>Audit settings from REST. They hold for as long as the file says what it said then.</summary>
internal sealed record AuditOverride(AuditSpec File, AuditSpec Rest);

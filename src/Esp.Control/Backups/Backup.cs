using Esp.Bundles;

namespace Esp.Control;

/// <summary>A backup's content, as JSON in a sealed bundle. The names of the fields are part of the format.</summary>
/// <param name="Configuration">The file, byte for byte.</param>
internal sealed record Backup(
    DateTimeOffset Time, byte[] Configuration, BackupRow[] Rows, AuditOverride? Audit, SaProgress[] Sas)
{
    public static readonly TypedBundle Format = new("backup", 1);
}

/// <param name="Grant">As in <see cref="Control.Grant.Text"/>.</param>
internal sealed record BackupRow(string Kind, string Id, string Owner, string? Grant, long Place, byte[] Text);

/// <summary>How far one SA had come.</summary>
/// <param name="Sequence">Outbound, the last number reserved; inbound, the highest seen.</param>
/// <param name="LastUsable">Outbound, the number at which it is exhausted; inbound, 0.</param>
internal sealed record SaProgress(UInt128 Identity, ulong Sequence, ulong LastUsable, bool Esn, ulong Packets,
    ulong Bytes, long CreatedUnixSeconds, long AgeSeconds);

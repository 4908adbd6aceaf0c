using System.ComponentModel;

namespace Esp.Control;

[Description("One line of the audit log, and the data of one server-sent event.")]
internal sealed record AuditEvent
{
    public const string TimeFormat = "yyyy-MM-dd'T'HH:mm:ss.ffffff'Z'";

    [Description("UTC, RFC 3339.")]
    public required string Time { get; init; }

    public required EventKind Event { get; init; }

    [Description("The SA's id, where one is known.")]
    public string? Sa { get; init; }

    [Description("For sa-needed.")]
    public string? Policy { get; init; }

    [Description("For sa-needed.")]
    public string? Connection { get; init; }

    [Description("Absent, like sequence, for a fragment that does not hold the ESP header.")]
    public string? Spi { get; init; }

    public ulong? Sequence { get; init; }

    public string? Source { get; init; }

    public string? Destination { get; init; }

    [Description("For sa-needed, whose addresses and ports are those of the clear packet.")]
    public int? Protocol { get; init; }

    [Description("For nat-mapping, and for sa-needed if the packet shows ports.")]
    public int? SourcePort { get; init; }

    public int? DestinationPort { get; init; }

    [Description("IPv6 only.")]
    public uint? FlowLabel { get; init; }

    [Description("For path-mtu.")]
    public int? Mtu { get; init; }

    [Description("Events of this kind that the rate limit left out after this one.")]
    public required ulong Suppressed { get; init; }

    public static AuditEvent From(in EventRecord record)
    {
        bool hasHeader =
            record is not ({ Kind: EventKind.Fragment, Spi: 0, Sequence: 0 } or { Kind: EventKind.SaNeeded });
        bool hasPorts = (record.SourcePort | record.DestinationPort) != 0;
        return new AuditEvent
        {
            Time = Output.Time(record.UnixNanoseconds),
            Event = record.Kind,
            Sa = Output.Name(record.Sa),
            Policy = Output.Name(record.Policy),
            Connection = Output.Name(record.Connection),
            Protocol = record.Kind == EventKind.SaNeeded ? record.Protocol : null,
            SourcePort = hasPorts ? record.SourcePort : null,
            DestinationPort = hasPorts ? record.DestinationPort : null,
            Spi = hasHeader ? Output.Spi(record.Spi) : null,
            Sequence = hasHeader ? record.Sequence : null,
            Source = Output.Address(record.Source),
            Destination = Output.Address(record.Destination),
            FlowLabel = record.Destination.Version == 6 ? record.FlowLabel : null,
            Mtu = record.Kind == EventKind.PathMtu ? record.Mtu : null,
            Suppressed = record.Suppressed,
        };
    }
}

using System.ComponentModel;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization;

namespace Esp.Control;

internal sealed record Page<T>(IReadOnlyList<T> Items,
    [property: JsonIgnore(Condition = JsonIgnoreCondition.Never)]
    [property: Description("Pass it as \"after\" for the next page; null on the last.")] string? Next);

internal sealed record TransactionRequest(IReadOnlyList<ChangeView> Changes);

internal sealed record ChangeView(Operation Op, EntryKind Kind,
    [property: Description("A put may give it in the value instead.")] string? Id = null,
    [property: Description("For a put: an Sa, Policy, Route or Neighbor, as the kind says.")] JsonObject? Value = null,
    [property: Description("As the header: the ETag that the entry must have, or *.")] string? IfMatch = null,
    [property: Description("As the header: * if there must be no such entry.")] string? IfNoneMatch = null,
    [property: Description("For a put: no entry may name its connection yet.")] bool? IfNewConnection = null);

internal sealed record TransactionReply([property: Description("The number of changes.")] int Applied,
    [property: Description("What is allowed, but is probably a mistake.")] IReadOnlyList<string>? Warnings = null);

internal sealed record HealthView(string Status);

[Description("In a request, what is left out stays as it is.")]
internal sealed record AuditView(
    bool? Enabled = null,
    [property: Description("For each kind of event and each worker.")] int? EventsPerSecond = null,
    [property: ReadOnly(true)] string? File = null,
    [property: ReadOnly(true)] long? MaxFileBytes = null)
{
    public static AuditView From(AuditSettings audit) =>
        new(audit.Enabled, audit.EventsPerSecond, audit.File, audit.MaxFileBytes);
}

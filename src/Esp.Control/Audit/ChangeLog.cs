using System.Globalization;
using System.Text.Json;

namespace Esp.Control;

internal sealed record ChangeRecord(string Time, string Event, Identity Who)
{
    public IEnumerable<ChangeView>? Changes { get; init; }

    public AuditView? Audit { get; init; }

    public string? Request { get; init; }

    public int? Status { get; init; }

    public string? Detail { get; init; }

    public int? Suppressed { get; init; }
}

/// <summary>
/// The audit record of changes and refusals. It has a file of its own, so that a flood of bad packets cannot push it
/// off the disk. For any thread.
/// </summary>
internal sealed class ChangeLog(AuditFile file)
{
    private const int ChangesPerRecord = 1000, StrangersPerSecond = 10, LongestDetail = 1000;

    private readonly Lock _lock = new();
    private (long Second, int Count, int Suppressed) _strangers;

    public EventSubscribers Subscribers { get; } = new();

    public void Changed(Identity who, IEnumerable<Change> changes)
    {
        foreach (ChangeView[] some in changes.Select(change =>
            new ChangeView(change.Value is null ? Operation.Delete : Operation.Put, change.Kind, change.Id))
            .Chunk(ChangesPerRecord))
        {
            Write(New("change", who) with { Changes = some });
        }
    }

    public void Changed(Identity who, AuditSettings audit) =>
        Write(New("change", who) with { Audit = new AuditView(audit.Enabled, audit.EventsPerSecond) });

    public void Changed(Identity who, string request) => Write(New("change", who) with { Request = request });

    public void Displaced(Identity who, string detail) => Write(New("displacement", who) with { Detail = detail });

    /// <summary>A look at the packets changes nothing, but must leave a record.</summary>
    public void Probed(Identity who, string kind, string query) => Write(New(kind, who) with { Detail = Cut(query) });

    public void Refused(Identity who, string request, int? status, string detail) =>
        Write(New("refusal", who) with { Request = request, Status = status, Detail = Cut(detail) });

    /// <summary>Anybody who reaches the port can cause these, so their rate is limited.</summary>
    public void RefusedStranger(Identity who, string detail)
    {
        lock (_lock)
        {
            long second = Environment.TickCount64 / 1000;
            if (second != _strangers.Second)
                (_strangers.Second, _strangers.Count) = (second, 0);
            if (++_strangers.Count > StrangersPerSecond)
            {
                _strangers.Suppressed++;
                return;
            }
            Write(New("refusal", who with { Subject = Cut(who.Subject), Issuer = Cut(who.Issuer) }) with
            {
                Request = "handshake",
                Detail = Cut(detail),
                Suppressed = _strangers.Suppressed,
            });
            _strangers.Suppressed = 0;
        }
    }

    private static string? Cut(string? text) => text?.Length > LongestDetail ? text[..LongestDetail] : text;

    private static ChangeRecord New(string kind, Identity who) =>
        new(DateTime.UtcNow.ToString(AuditEvent.TimeFormat, CultureInfo.InvariantCulture), kind, who);

    private void Write(ChangeRecord record)
    {
        string json = JsonSerializer.Serialize(record, Output.Json);
        lock (_lock)
        {
            file.Append(json);
            Subscribers.Publish(json);
        }
    }
}

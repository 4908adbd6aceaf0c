using System.Threading.Channels;

namespace Esp.Control;

/// <summary>The audit switch, and the stream of events.</summary>
internal sealed class AuditEndpoints(Gateway gateway, EventSubscribers subscribers)
{
    private const string EventStream = "text/event-stream";

    public void Map(RouteGroupBuilder v1)
    {
        RouteGroupBuilder group = v1.MapGroup("").WithTags("audit");
        group.MapGet("audit", () => AuditView.From(gateway.Audit)).WithSummary("Show the audit settings");
        group.MapPut("audit", PutAsync).WithSummary("Switch auditing, or change its rate").Takes<AuditView>();
        group.MapGet("events", StreamAsync).WithSummary("Audit and lifetime events, as server-sent events")
            .Produces<AuditEvent>(contentType: EventStream);
    }

    private async Task<AuditView> PutAsync(HttpRequest request)
    {
        using Document body = await RequestBody.ReadAsync(request);
        Members audit = body.Root!.Object("enabled", "eventsPerSecond", "file", "maxFileBytes");
        bool? enabled = audit["enabled"]?.Boolean();
        int? rate = audit["eventsPerSecond"]?.Integer(1, AuditSettings.MaxEventsPerSecond);

        // A client that could name the file could write anywhere with the gateway's rights.
        const string Fixed = "can be changed only in the configuration file";
        if (audit["file"] is { } file && file.Token() != gateway.Audit.File)
            file.Refuse(Fixed);
        if (audit["maxFileBytes"] is { } size && size.Token() != $"{gateway.Audit.MaxFileBytes}")
            size.Refuse(Fixed);
        body.RefuseIfFaulty(StatusCodes.Status400BadRequest);
        return AuditView.From(await gateway.SetAuditAsync(enabled, rate));
    }

    private async Task StreamAsync(HttpResponse response, CancellationToken gone)
    {
        ChannelReader<string> events = subscribers.Subscribe();
        try
        {
            response.ContentType = EventStream;
            response.Headers.CacheControl = "no-cache";

            // A comment, which tells the client that it misses nothing from here on.
            await response.WriteAsync(": subscribed\n\n", gone);
            await foreach (string json in events.ReadAllAsync(gone))
                await response.WriteAsync($"data: {json}\n\n", gone);
        }
        finally
        {
            subscribers.Unsubscribe(events);
        }
    }
}

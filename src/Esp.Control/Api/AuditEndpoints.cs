using System.ComponentModel;
using System.Threading.Channels;

namespace Esp.Control;

/// <summary>The audit switch, and the stream of events.</summary>
internal sealed class AuditEndpoints(Gateway gateway, EventSubscribers subscribers)
{
    private static readonly TimeSpan RecheckPeriod = TimeSpan.FromSeconds(1);

    public void Map(RouteGroupBuilder v1)
    {
        RouteGroupBuilder group = v1.MapGroup("").WithTags("audit");
        group.MapGet("audit", () => AuditView.From(gateway.Audit)).WithSummary("Show the audit settings")
            .ForWholeGateway();
        group.MapPut("audit", PutAsync).WithSummary("Switch auditing, or change its rate").Takes<AuditView>()
            .ForWholeGateway();
        group.MapGet("events", StreamAsync).WithSummary("Audit and lifetime events, as server-sent events")
            .Produces<AuditEvent>(contentType: Output.EventStream);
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
        return AuditView.From(await gateway.SetAuditAsync(request.HttpContext.Caller().Identity, enabled, rate));
    }

    private async Task StreamAsync(HttpContext context,
        [Description("true for the records of changes and refusals instead.")] bool? changes, CancellationToken gone)
    {
        if (changes == true)
            context.DemandWholeGateway();
        (HttpResponse response, Grant? grant) = (context.Response, context.Caller().Grant);
        EventSubscribers source = changes == true ? gateway.Log.Subscribers : subscribers;
        Action close = gateway.Quotas.OpenEventStream(grant);
        ChannelReader<string> events = source.Subscribe(grant);
        try
        {
            response.ContentType = Output.EventStream;
            response.Headers.CacheControl = "no-cache";
            // A comment, which tells the client that it misses nothing from here on.
            await response.WriteAsync(": subscribed\n\n", gone);
            for (Task<bool> more = events.WaitToReadAsync(gone).AsTask(); ;)
            {
                // A silent stream must end too when its certificate does.
                await ((Task)more).WaitAsync(RecheckPeriod, gone)
                    .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                // A cancellation resumes this loop before it ends the wait for events, so the loop would spin.
                gone.ThrowIfCancellationRequested();
                if (!Equals(context.Caller().Grant, grant) || (more.IsCompleted && !await more))
                    return;
                if (!more.IsCompleted)
                    continue;
                for (int burst = 0; burst < 256 && events.TryRead(out string? json); burst++)
                    await response.WriteAsync($"data: {json}\n\n", gone);
                more = events.WaitToReadAsync(gone).AsTask();
            }
        }
        catch (RefusalException refusal)
        {
            gateway.Log.Refused(context.Identity(), "GET /v1/events", refusal.Status, refusal.Message);
        }
        finally
        {
            source.Unsubscribe(events);
            close();
        }
    }
}

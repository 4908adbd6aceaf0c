using System.Text.Json;

namespace Esp.Control;

/// <summary>Carries events from the dataplane to the file and the API. Its polls notice a lost dataplane.</summary>
internal sealed class EventPump(Gateway gateway, AuditFile file, EventSubscribers subscribers)
{
    private static readonly TimeSpan Period = TimeSpan.FromMilliseconds(100);

    /// <summary>Ends only by an exception: cancellation, or <see cref="DataplaneLostException"/>.</summary>
    public async Task RunAsync(CancellationToken stop)
    {
        while (true)
        {
            // On cancellation one more round follows, for the events of the last moment.
            await Task.Delay(Period, stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            Task<EventRecord[]> taking = gateway.Dataplane.GetAsync<EventRecord>(Request.TakeEvents);
            if (stop.IsCancellationRequested)
                await Task.WhenAny(taking, Task.Delay(Period, CancellationToken.None));
            AuditEvent[] events = [.. (await taking.WaitAsync(stop)).Select(record => AuditEvent.From(record))];
            foreach (AuditEvent each in events)
            {
                string json = JsonSerializer.Serialize(each, Output.Json);
                file.Append(json);
                subscribers.Publish(json);
            }
            foreach (Grant grant in events.Length == 0 ? [] : subscribers.Grants)
                await PublishWithinAsync(grant, events).WaitAsync(stop);
            stop.ThrowIfCancellationRequested();
            await gateway.Datagrams.PumpAsync(gateway.Dataplane).WaitAsync(stop);
        }
    }

    private async Task PublishWithinAsync(Grant grant, AuditEvent[] events)
    {
        List<AuditEvent> own = await gateway.ReadAsync(tables =>
        {
            var reach = new Reach(tables, grant);
            // The id may have passed to another client since the event.
            return events.Where(each => each.Sa is not null
                ? reach.Find(EntryKind.Sa, each.Sa) is Sa sa && Output.Spi(sa.Settings.Spi) == each.Spi
                : each.Policy is not null && reach.Find(EntryKind.Policy, each.Policy) is Policy policy
                    && policy.Connection == each.Connection).ToList();
        });
        // The rate limit counts everybody's events.
        foreach (AuditEvent each in own)
            subscribers.Publish(JsonSerializer.Serialize(each with { Suppressed = 0 }, Output.Json), grant);
    }
}

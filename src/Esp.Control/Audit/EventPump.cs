using System.Text.Json;

namespace Esp.Control;

/// <summary>Carries events from the dataplane to the file and the API. Its polls notice a lost dataplane.</summary>
internal static class EventPump
{
    private static readonly TimeSpan Period = TimeSpan.FromMilliseconds(100);

    /// <summary>Ends only by an exception: cancellation, or <see cref="DataplaneLostException"/>.</summary>
    public static async Task RunAsync(
        DataplaneClient dataplane, AuditFile file, EventSubscribers subscribers, CancellationToken stop)
    {
        while (true)
        {
            // On cancellation one more round follows, for the events of the last moment.
            await Task.Delay(Period, stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            Task<EventRecord[]> taking = dataplane.GetAsync<EventRecord>(Request.TakeEvents);
            if (stop.IsCancellationRequested)
                await Task.WhenAny(taking, Task.Delay(Period, CancellationToken.None));
            foreach (EventRecord record in await taking.WaitAsync(stop))
            {
                string json = JsonSerializer.Serialize(AuditEvent.From(record), Output.Json);
                file.Append(json);
                subscribers.Publish(json);
            }
            stop.ThrowIfCancellationRequested();
        }
    }
}

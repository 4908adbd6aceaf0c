using System.ComponentModel;

namespace Esp.Control;

/// <summary>Health, counters, ports and the busiest SAs.</summary>
internal sealed class StatusEndpoints(Gateway gateway)
{
    private static readonly TimeSpan HealthPatience = TimeSpan.FromSeconds(5);

    private readonly BusiestSas _busiest = new(gateway);

    public void Map(RouteGroupBuilder v1)
    {
        RouteGroupBuilder group = v1.MapGroup("").WithTags("status");
        group.MapGet("health", HealthAsync).WithSummary("200 while the gateway forwards, and 503 otherwise");
        group.MapGet("counters", CountersAsync).WithSummary("Packets by fate, in all and for each worker")
            .ForWholeGateway();
        group.MapGet("ports", PortsAsync).WithSummary("Each port's settings, link, offloads and counters")
            .ForWholeGateway();
        group.MapGet("top", TopAsync).WithSummary("The busiest SAs, with their rates")
            .Refuses(StatusCodes.Status400BadRequest).ForWholeGateway();
    }

    private async Task<TopView> TopAsync([Description("The most SAs to give: 1 to 100; 10 by default.")] string? limit)
    {
        int most = EntryEndpoints.ReadLimit(limit, 10, BusiestSas.MaxItems);
        TopView top = await _busiest.RankAsync();
        return top with { Items = [.. top.Items.Take(most)] };
    }

    private async Task<HealthView> HealthAsync()
    {
        try
        {
            await gateway.Dataplane.HelloAsync().WaitAsync(HealthPatience);
            return new HealthView("ok");
        }
        catch (TimeoutException)
        {
            throw new FailureException("the dataplane does not answer");
        }
    }

    private async Task<CountersView> CountersAsync()
    {
        Counters[] workers = await gateway.Dataplane.GetAsync<Counters>(Request.GetCounters);
        DataplaneStatus status = (await gateway.Dataplane.GetAsync<DataplaneStatus>(Request.GetStatus))[0];
        return new CountersView(workers)
        {
            Workers = [.. workers.Zip(gateway.Cores, (counters, core) => new WorkerView(core, counters))],
            Dataplane = DataplaneView.From(gateway.DataplaneProcessId, status),
        };
    }

    private async Task<Page<PortView>> PortsAsync() => new(
        [.. gateway.Settings.Ports.Zip(await gateway.Dataplane.GetAsync<PortStatus>(Request.GetPorts), PortView.From)],
        Next: null);
}

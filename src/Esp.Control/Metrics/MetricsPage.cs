namespace Esp.Control;

/// <summary><c>/metrics</c>, on the API and on the listener that has nothing else.</summary>
/// <param name="others">Write their metrics after the gateway's own.</param>
internal sealed class MetricsPage(Gateway gateway, params IMetricSource[] others) : IAsyncDisposable
{
    private const string Route = "/metrics";

    private readonly IMetricSource[] _sources =
        [new GatewayMetrics(gateway), new QuotaMetrics(gateway), new SaMetrics(gateway), .. others];

    // However many strangers scrape, a change waits behind one of them at most.
    private readonly SemaphoreSlim _turn = new(1);
    private PlainServer? _server;

    public void Map(WebApplication api) => api
        .MapGet(Route, async (HttpContext context, CancellationToken _) =>
            Results.Text(await ScrapeAsync(context.Caller().Grant), MetricWriter.MediaType))
        .WithTags("status").WithSummary("Metrics for Prometheus; a tenant gets those of its own SAs")
        .Produces<string>(contentType: "text/plain")
        .Refuses(StatusCodes.Status403Forbidden, StatusCodes.Status503ServiceUnavailable);

    /// <summary>Takes the port of <c>metrics.listen</c>, if there is one.</summary>
    public void Listen()
    {
        if (gateway.Settings.Metrics.Listen is { } endPoint)
            _server = new PlainServer(endPoint, "metrics.listen: ");
    }

    public Task StartAsync() => _server?.StartAsync(AnswerAnyoneAsync) ?? Task.CompletedTask;

    public ValueTask DisposeAsync() => _server?.DisposeAsync() ?? ValueTask.CompletedTask;

    private async Task<string> ScrapeAsync(Grant? grant)
    {
        var metrics = new MetricWriter();
        foreach (IMetricSource source in _sources)
            await source.WriteAsync(metrics, grant);
        return metrics.ToString();
    }

    private async Task<IResult> AnswerAnyoneAsync(HttpContext context)
    {
        if (context.Request.Path != Route)
            return Results.Text($"only {Route} is here\n", statusCode: StatusCodes.Status404NotFound);
        await _turn.WaitAsync(context.RequestAborted);
        try
        {
            return gateway.IsReady
                ? Results.Text(await ScrapeAsync(null), MetricWriter.MediaType)
                : throw new FailureException("the gateway is starting or stopping");
        }
        finally
        {
            _turn.Release();
        }
    }
}

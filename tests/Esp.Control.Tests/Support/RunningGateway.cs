using System.Net.Sockets;

namespace Esp.Control.Tests;

internal sealed record Reply(int Status, string Text, string? MediaType)
{
    public JsonNode Body => JsonNode.Parse(Text)!;

    public string? Tag { get; init; }

    public TimeSpan? RetryAfter { get; init; }
}

/// <summary><c>esp run</c> with its real dataplane, and a client of its API.</summary>
internal sealed class RunningGateway : IDisposable
{
    private RunningGateway(string configPath)
    {
        string socketPath = Path.Combine(Path.GetDirectoryName(configPath)!, "api.sock");
        Process = new EspProcess("run", "--config", configPath);
        Http = new HttpClient(new SocketsHttpHandler
        {
            UseProxy = false,
            ConnectCallback = (_, _) =>
            {
                using var path = new SocketPath(socketPath);
                return ValueTask.FromResult<Stream>(new NetworkStream(path.TryConnect()!, ownsSocket: true));
            },
        });
        Http.BaseAddress = new Uri("http://esp/v1/");
    }

    public EspProcess Process { get; }

    public HttpClient Http { get; }

    public string ReadyLine { get; private set; } = "";

    public int DataplaneId { get; private set; }

    public static async Task<RunningGateway> StartAsync(string configPath)
    {
        var gateway = new RunningGateway(configPath);
        try
        {
            gateway.ReadyLine = await gateway.Process.ReadLineAsync();
            Assert.True(gateway.ReadyLine.StartsWith("esp: ready", StringComparison.Ordinal), gateway.ReadyLine);
            gateway.DataplaneId = (int)(await gateway.GetAsync("counters"))["dataplane"]!["processId"]!;
            return gateway;
        }
        catch
        {
            gateway.Dispose();
            throw;
        }
    }

    public Task<Reply> SendAsync(string method, string path, object? body = null) => Http.AskAsync(method, path, body);

    public async Task<JsonNode> GetAsync(string path)
    {
        Reply reply = await SendAsync("GET", path);
        Assert.True(reply.Status == 200, reply.Text);
        return reply.Body;
    }

    /// <summary>The stream of events, once it is sure to miss none.</summary>
    public async Task<StreamReader> SubscribeAsync()
    {
        var events = new StreamReader(await Http.GetStreamAsync("events", Cancel));
        Assert.Equal(": subscribed", await events.ReadLineAsync(Cancel));
        return events;
    }

    public void Dispose()
    {
        Http.Dispose();
        Process.Dispose();
        if (DataplaneId != 0 && EspProcess.IsAlive(DataplaneId))
            _ = EspProcess.Signal(DataplaneId, EspProcess.Kill);
    }
}

/// <summary>One gateway for all tests of a class, which keep apart by their ids and SPIs.</summary>
public sealed class SharedGateway : IAsyncLifetime
{
    internal Scratch Scratch { get; } = new();

    internal RunningGateway Gateway { get; private set; } = null!;

    public async ValueTask InitializeAsync() => Gateway = await RunningGateway.StartAsync(Scratch.Write("esp.json",
        AGateway("'routes': [{'to': '0.0.0.0/0', 'via': '198.18.1.2'}]").With("sas", AnSa("'id': 'from-file'"))));

    public ValueTask DisposeAsync()
    {
        Gateway?.Dispose();
        Scratch.Dispose();
        return ValueTask.CompletedTask;
    }
}

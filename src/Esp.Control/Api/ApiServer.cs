using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.AspNetCore.Server.Kestrel.Https;
using Microsoft.AspNetCore.Server.Kestrel.Transport.Sockets;

namespace Esp.Control;

/// <summary>The REST service. It reads no settings but the gateway's own, and logs nothing.</summary>
internal sealed class ApiServer : IAsyncDisposable
{
    private readonly Gateway _gateway;
    private readonly EventSubscribers _subscribers;
    private readonly List<ApiSocket> _sockets = [];
    private readonly List<Socket> _tcpSockets = [];
    private readonly TrustFiles? _trust;
    private readonly MetricsPage _metrics;
    private readonly HoldLimit _holdLimit;
    private WebApplication? _application;

    /// <summary>Takes the sockets at once, so that a clash shows before a dataplane is touched.</summary>
    public ApiServer(Gateway gateway, EventSubscribers subscribers)
    {
        (_gateway, _subscribers) = (gateway, subscribers);
        _holdLimit = new HoldLimit(gateway);
        _metrics = new MetricsPage(gateway, new ClusterMetrics(gateway), _holdLimit);
        try
        {
            foreach (string path in gateway.Settings.ApiSockets)
                _sockets.Add(ApiSocket.Listen(path));
            foreach (IPEndPoint endPoint in gateway.Settings.Api.EndPoints)
            {
                _trust ??= new TrustFiles(gateway.Settings.Api.Tls!);
                _tcpSockets.Add(PlainServer.Listen(endPoint, "api.listen: "));
            }
            _metrics.Listen();
        }
        catch (FailureException)
        {
            CloseSockets();
            throw;
        }
    }

    public required GroupService Groups { get; init; }

    public Task StartAsync()
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(
            new WebApplicationOptions { ContentRootPath = AppContext.BaseDirectory });
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.AddServerHeader = false;
            kestrel.Limits.MaxRequestBodySize = RequestBody.MaxBytes;
            _sockets.ForEach(socket => kestrel.Listen(socket.Socket.LocalEndPoint!));
            _tcpSockets.ForEach(socket => kestrel.Listen(socket.LocalEndPoint!, UseMutualTls));
        });
        builder.Services
            .Configure<SocketTransportOptions>(transport => transport.CreateBoundListenSocket =
                endPoint => _sockets.Select(socket => socket.Socket).Concat(_tcpSockets)
                    .Single(socket => socket.LocalEndPoint!.Equals(endPoint)))
            .AddSingleton<IHostLifetime, NoSignals>()
            .ConfigureHttpJsonOptions(json => Output.Configure(json.SerializerOptions))
            .AddRouting()
            .AddOpenApi(OpenApiDescription.Configure);

        _application = builder.Build();
        _application.Use(new Refusals(_gateway).HandleAsync);
        ApiReference.Use(_application);
        _application.UseRouting();
        _metrics.Map(_application);
        _application.MapOpenApi();
        RouteGroupBuilder v1 = _application.MapGroup("/v1").Refuses(StatusCodes.Status403Forbidden,
            StatusCodes.Status429TooManyRequests, StatusCodes.Status503ServiceUnavailable);
        new EntryEndpoints(_gateway).Map(v1);
        new GroupEndpoints(_gateway, Groups).Map(v1);
        new SpiEndpoints(_gateway).Map(v1);
        new IkeEndpoints(_gateway, _subscribers, _holdLimit).Map(v1);
        new HoldEndpoints(_gateway).Map(v1);
        new StatusEndpoints(_gateway).Map(v1);
        new ProbeEndpoints(_gateway).Map(v1);
        new ClusterEndpoints(_gateway).Map(v1);
        new AuditEndpoints(_gateway, _subscribers).Map(v1);
        return Task.WhenAll(_application.StartAsync(), _metrics.StartAsync());
    }

    public async ValueTask DisposeAsync()
    {
        await _metrics.DisposeAsync();
        if (_application is not null)
        {
            using var patience = new CancellationTokenSource(TimeSpan.FromMilliseconds(300));
            await _application.StopAsync(patience.Token);
            await _application.DisposeAsync();
        }
        CloseSockets();
    }

    private void CloseSockets()
    {
        _sockets.ForEach(socket => socket.Dispose());
        _tcpSockets.ForEach(socket => socket.Dispose());
    }

    private void UseMutualTls(ListenOptions listener)
    {
        listener.Protocols = HttpProtocols.Http1;
        listener.UseHttps(new TlsHandshakeCallbackOptions
        {
            OnConnection = hello => ValueTask.FromResult(TlsSession.Begin(hello.Connection, _trust!, _gateway.Log)),
        });
    }

    // The host would otherwise take SIGTERM for itself, and stop before the dataplane does.
    internal sealed class NoSignals : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}

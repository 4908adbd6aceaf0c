using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Server.Kestrel.Transport.Sockets;

namespace Esp.Control;

/// <summary>HTTP without TLS or callers, for pages that anyone may read. It has no route of the API.</summary>
/// <param name="setting">Begins the message if the port cannot be had.</param>
internal sealed class PlainServer(IPEndPoint endPoint, string setting = "") : IAsyncDisposable
{
    private const int MaxConnections = 64;

    private readonly Socket _socket = Listen(endPoint, setting);
    private WebApplication? _application;

    public EndPoint EndPoint => _socket.LocalEndPoint!;

    public static Socket Listen(IPEndPoint endPoint, string setting) =>
        FailureException.Guard($"{setting}cannot listen on {endPoint}", () =>
        {
            Socket socket = SocketTransportOptions.CreateDefaultBoundListenSocket(endPoint);
            socket.Listen();
            return socket;
        });

    /// <param name="answer">Gets only GET requests. A <see cref="FailureException"/> becomes 503.</param>
    public Task StartAsync(Func<HttpContext, Task<IResult>> answer)
    {
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(
            new WebApplicationOptions { ContentRootPath = AppContext.BaseDirectory });
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.AddServerHeader = false;
            (kestrel.Limits.MaxRequestBodySize, kestrel.Limits.MaxConcurrentConnections) = (0, MaxConnections);
            kestrel.Listen(EndPoint);
        });
        builder.Services
            .Configure<SocketTransportOptions>(transport => transport.CreateBoundListenSocket = _ => _socket)
            .AddSingleton<IHostLifetime, ApiServer.NoSignals>();
        _application = builder.Build();
        _application.Run(async context => await (await ReplyAsync(context, answer)).ExecuteAsync(context));
        return _application.StartAsync();
    }

    public async ValueTask DisposeAsync()
    {
        if (_application is not null)
        {
            await _application.StopAsync(new CancellationToken(canceled: true));
            await _application.DisposeAsync();
        }
        _socket.Dispose();
    }

    private static async Task<IResult> ReplyAsync(HttpContext context, Func<HttpContext, Task<IResult>> answer)
    {
        if (!HttpMethods.IsGet(context.Request.Method))
        {
            context.Response.Headers.Allow = HttpMethods.Get;
            return Results.StatusCode(StatusCodes.Status405MethodNotAllowed);
        }
        try
        {
            return await answer(context);
        }
        catch (FailureException error)
        {
            return Results.Text($"{error.Message}\n", statusCode: StatusCodes.Status503ServiceUnavailable);
        }
    }
}

using System.Net.Sockets;
using Esp.Certificates;
using Microsoft.AspNetCore.Connections.Features;
using Microsoft.AspNetCore.Http.Features;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>Finds who has sent a request.</summary>
internal static class Callers
{
    /// <summary>As of this moment: ask again after any wait, since a certificate may have been revoked.</summary>
    /// <exception cref="RefusalException"/>
    public static Caller Caller(this HttpContext context)
    {
        if (SessionOf(context) is not { } session)
            return new Caller(PeerOf(context), Role.Admin, null);
        (Caller? caller, string? fault) = session.Judge();
        if (caller is not null)
            return caller;
        if (!context.Response.HasStarted)
            context.Response.Headers.Connection = "close";
        throw new RefusalException(Status403Forbidden, "", fault!);
    }

    /// <summary>Also for a client whose rights have ended.</summary>
    public static Identity Identity(this HttpContext context) =>
        SessionOf(context) is { } session ? session.Judge().Caller?.Identity ?? session.Identity : PeerOf(context);

    /// <summary>Guards what is about the gateway as a whole, and so would tell a tenant about the others.</summary>
    public static T ForWholeGateway<T>(this T endpoint) where T : IEndpointConventionBuilder =>
        endpoint.AddEndpointFilter((call, next) =>
        {
            call.HttpContext.DemandWholeGateway();
            return next(call);
        });

    public static void DemandWholeGateway(this HttpContext context)
    {
        if (context.Caller().Grant is not null)
            throw new RefusalException(Status403Forbidden, "", "this needs a certificate for the whole gateway");
    }

    private static TlsSession? SessionOf(HttpContext context) =>
        context.Features.GetRequiredFeature<IConnectionItemsFeature>().Items
            .TryGetValue(typeof(TlsSession), out object? session) ? (TlsSession?)session : null;

    private static Identity PeerOf(HttpContext context)
    {
        const int SocketLevel = 1, PeerCredentials = 17;
        Socket socket = context.Features.GetRequiredFeature<IConnectionSocketFeature>().Socket;
        if (socket.AddressFamily != AddressFamily.Unix)
            throw new InvalidOperationException("Only a Unix socket makes an administrator without a certificate.");
        Span<byte> peer = stackalloc byte[12];
        socket.GetRawSocketOption(SocketLevel, PeerCredentials, peer);
        return new Identity("unix") { Pid = BitConverter.ToInt32(peer), Uid = BitConverter.ToInt32(peer[4..]) };
    }
}

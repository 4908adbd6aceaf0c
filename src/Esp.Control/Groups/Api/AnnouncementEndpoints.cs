using System.ComponentModel;
using System.Text.Json;
using Esp.Sap;

namespace Esp.Control;

[Description("A datagram to the SAP port, as anybody on that network can see it.")]
internal sealed record AnnouncementView(string Port, string Source, string Destination, byte[] Packet);

/// <summary>Lets a client listen on the unprotected ports, which the kernel cannot see.</summary>
internal sealed class AnnouncementEndpoints(Gateway gateway)
{
    public const int MaxAddresses = 16;


    /// <summary>The SAP addresses of the well-known scopes.</summary>
    public static readonly string[] Usual =
    [
        "224.2.127.254", "239.195.255.255", "239.255.255.255",
        "ff02::2:7ffe", "ff05::2:7ffe", "ff08::2:7ffe", "ff0e::2:7ffe",
    ];

    public void Map(RouteGroupBuilder v1) => v1.MapGet("announcements", StreamAsync).WithTags("groups")
        .WithSummary("SAP packets on the unprotected ports, as server-sent events").ForWholeGateway()
        .Produces<AnnouncementView>(contentType: Output.EventStream).Refuses(StatusCodes.Status400BadRequest);

    private async Task StreamAsync(HttpContext context,
        [Description("May be repeated; by default those of the well-known scopes.")] string[] address,
        CancellationToken gone)
    {
        Address?[] groups =
            [.. (address.Length == 0 ? Usual : address).Select(text => Addresses.Parse(text)).Distinct()];
        if (groups.Length > MaxAddresses || groups.Any(group => group?.IsMulticast != true))
        {
            throw new RefusalException(
                StatusCodes.Status400BadRequest, "address", $"takes up to {MaxAddresses} multicast addresses");
        }
        List<Datagrams.Subscription> subscriptions = [];
        try
        {
            foreach (Address? group in groups)
                subscriptions.Add(gateway.Datagrams.Listen(new Listener(group!.Value, SapPacket.Port)));
            (context.Response.ContentType, context.Response.Headers.CacheControl) = (Output.EventStream, "no-cache");
            await context.Response.WriteAsync(": subscribed\n\n", gone);
            // The stream ends with the gateway, and with the client's certificate.
            while (gateway.IsReady && context.Caller().Grant is null)
            {
                foreach (Datagrams.Subscription subscription in subscriptions)
                    await WriteAsync(context.Response, subscription, gone);
                await Task.Delay(2 * GroupService.Tick, gone);
            }
        }
        catch (RefusalException refusal)
        {
            gateway.Log.Refused(context.Identity(), "GET /v1/announcements", refusal.Status, refusal.Message);
        }
        finally
        {
            subscriptions.ForEach(subscription => subscription.Dispose());
        }
    }

    private async Task WriteAsync(HttpResponse response, Datagrams.Subscription subscription, CancellationToken gone)
    {
        for (int i = subscription.Received.Count; i > 0 && subscription.Received.TryRead(out var datagram); i--)
        {
            DatagramHeader header = datagram.Header;
            var view = new AnnouncementView(gateway.Settings.Ports[header.Port].Name,
                $"{header.Source}", $"{header.Destination}", datagram.Payload.ToArray());
            await response.WriteAsync($"data: {JsonSerializer.Serialize(view, Output.Json)}\n\n", gone);
        }
    }
}

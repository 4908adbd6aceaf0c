using System.CommandLine;
using System.Net;
using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>
/// <c>esp api browse</c>. Any user of the machine can reach its port, so it passes on the reference and nothing else.
/// </summary>
internal static partial class BrowseCommand
{
    public static Command Create(Option<bool> json)
    {
        Option<int?> port = Symbols.Number("--port", "On 127.0.0.1; any free one by default", 1, ushort.MaxValue);
        var browse = new Command("browse", "Offer the gateway's API reference to a browser, until Ctrl-C")
        {
            port, json,
        };
        var api = new ApiOptions(browse);
        browse.SetAction(async (call, _) =>
        {
            using var interruption = new Interruption();
            using ApiClient client = api.Connect(call);
            await client.GetAsync("health");
            await using var server = new PlainServer(new IPEndPoint(IPAddress.Loopback, call.GetValue(port) ?? 0));
            await server.StartAsync(context => RelayAsync(client, context));
            string url = $"http://{server.EndPoint}/";
            Console.WriteLine(call.GetValue(json)
                ? Terminal.Json(new { Ok = true, Url = url })
                : $"The API reference is at {url} until you press Ctrl-C.");
            await Task.Delay(Timeout.Infinite, interruption.Token)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        });
        return new Command("api", "The REST API") { browse };
    }

    private static async Task<IResult> RelayAsync(ApiClient client, HttpContext context)
    {
        string path = context.Request.Path.Value ?? "";
        if (path is "/" or $"/{ApiReference.Folder}" or $"/{ApiReference.Folder}/")
            return Results.Redirect($"/{ApiReference.Folder}/index.html");
        if (path != ApiReference.Description && !Asset().IsMatch(path))
            return Results.NotFound();
        context.Response.Headers.ContentSecurityPolicy = ApiReference.ContentPolicy;
        return await client.DownloadAsync(path) is var (content, type)
            ? Results.Bytes(content, type)
            : Results.NotFound();
    }

    [GeneratedRegex($@"^/{ApiReference.Folder}/[a-z0-9-]+\.[a-z]+\z")]
    private static partial Regex Asset();
}

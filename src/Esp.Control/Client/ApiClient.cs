using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>The gateway answered with an error, and so changed nothing.</summary>
internal sealed class ApiRefusalException(int status, string detail) : FailureException(detail)
{
    public int Status => status;

    /// <summary>Each field at fault. Its text is users' text: print it through SafeText.</summary>
    public IReadOnlyList<Problem> Problems { get; init; } = [];
}

/// <summary>The commands' client of the REST API. Routes start below <c>/v1/</c>.</summary>
internal sealed class ApiClient : IDisposable
{
    private readonly HttpClient _http;
    private readonly string _place;

    private ApiClient(SocketsHttpHandler handler, Uri server, string place)
    {
        // Requests hold keys, so they go to the place that was named and nowhere else.
        (handler.UseProxy, handler.AllowAutoRedirect) = (false, false);
        (_http, _place) = (new HttpClient(handler) { BaseAddress = new Uri(server, "/v1/") }, place);
    }

    /// <summary>Where the gateway is, for messages.</summary>
    public string Place => _place;

    public static ApiClient OverSocket(string path) => new(
        new SocketsHttpHandler
        {
            ConnectCallback = (_, _) =>
            {
                using var place = new SocketPath(Path.GetFullPath(path));
                Socket socket = place.TryConnect() ?? throw new IOException("no gateway is listening there");
                return ValueTask.FromResult<Stream>(new NetworkStream(socket, ownsSocket: true));
            },
        },
        new Uri("http://esp"), $"unix:{path}");

    public static ApiClient OverTls(Uri server, string authorityPath, SslStreamCertificateContext identity)
    {
        X509ChainPolicy policy = TlsIdentity.OfflinePolicy();
        policy.CustomTrustStore.AddRange(CertificateFiles.Certificates(authorityPath).Select(TlsIdentity.Native)
            .ToArray());
        var handler = new SocketsHttpHandler
        {
            SslOptions = { ClientCertificateContext = identity, CertificateChainPolicy = policy },
        };
        return new ApiClient(handler, server, server.GetLeftPart(UriPartial.Authority));
    }

    public async Task<JsonNode> GetAsync(string route) => (await SendAsync(HttpMethod.Get, route))!;

    /// <summary>The items of all pages.</summary>
    public async IAsyncEnumerable<JsonNode> ListAsync(string kind)
    {
        for (string? after = ""; after is not null;)
        {
            JsonNode page = await GetAsync($"{kind}?after={Uri.EscapeDataString(after)}");
            foreach (JsonNode? item in page["items"]!.AsArray())
                yield return item!;
            after = (string?)page["next"];
        }
    }

    /// <summary>Null for a reply without a body. Its text is users' text: print it through SafeText.</summary>
    /// <exception cref="ApiRefusalException"/>
    /// <exception cref="FailureException">There was no answer, so a change may or may not have been made.</exception>
    public async Task<JsonNode?> SendAsync(HttpMethod method, string route, JsonNode? body = null)
    {
        using var request = new HttpRequestMessage(method, route);
        if (body is not null)
            request.Content = new StringContent(body.ToJsonString(), null, "application/json");
        try
        {
            using HttpResponseMessage response = await _http.SendAsync(request);
            return await ReadAsync(response);
        }
        catch (Exception error) when (error is HttpRequestException or TaskCanceledException or JsonException)
        {
            throw NoAnswer(error);
        }
    }

    /// <summary>Posts a transaction, and shows the gateway's warnings about it on standard error.</summary>
    /// <inheritdoc cref="SendAsync" path="/exception"/>
    public async Task TransactAsync(JsonNode transaction)
    {
        JsonNode? reply = await SendAsync(HttpMethod.Post, "transactions", transaction);
        Terminal.WarnOfEach((reply?["warnings"] as JsonArray)?.Select(warning => SafeText.Escape($"{warning}")));
    }

    /// <summary>A reply that is read as it comes.</summary>
    /// <exception cref="ApiRefusalException"/>
    public async Task<Stream> OpenAsync(string route, CancellationToken stop)
    {
        try
        {
            HttpResponseMessage response = await _http.GetAsync(route, HttpCompletionOption.ResponseHeadersRead, stop);
            if (!response.IsSuccessStatusCode)
                await ReadAsync(response);
            return await response.Content.ReadAsStreamAsync(stop);
        }
        catch (Exception error) when (error is HttpRequestException or JsonException)
        {
            throw NoAnswer(error);
        }
    }

    /// <summary>A file that the gateway serves, and its media type; null if it refuses.</summary>
    public async Task<(byte[] Content, string? Type)?> DownloadAsync(string path)
    {
        try
        {
            using HttpResponseMessage response = await _http.GetAsync(path);
            return response.IsSuccessStatusCode
                ? (await response.Content.ReadAsByteArrayAsync(), response.Content.Headers.ContentType?.ToString())
                : null;
        }
        catch (Exception error) when (error is HttpRequestException or TaskCanceledException)
        {
            throw NoAnswer(error);
        }
    }

    public void Dispose() => _http.Dispose();

    private static async Task<JsonNode?> ReadAsync(HttpResponseMessage response)
    {
        byte[] bytes = await response.Content.ReadAsByteArrayAsync();
        JsonNode? reply = bytes.Length == 0 ? null : JsonNode.Parse(bytes);
        int status = (int)response.StatusCode;
        return response.IsSuccessStatusCode ? reply : throw new ApiRefusalException(status,
            SafeText.Escape((reply as JsonObject)?["detail"]?.ToString() ?? $"the gateway answers {status}"))
        {
            Problems = [.. ((reply as JsonObject)?["errors"] as JsonArray ?? [])
                .Select(fault => new Problem($"{fault?["field"]}", null, $"{fault?["detail"]}"))],
        };
    }

    private FailureException NoAnswer(Exception error) => new(SafeText.Escape($"no answer from {_place}: "
        + (error is JsonException ? "the reply is not JSON" : FailureException.Reason(error.GetBaseException()))));
}

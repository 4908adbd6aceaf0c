namespace Esp.Control.Tests;

/// <summary>Makes the calls of an IKE daemon, in an open session.</summary>
internal sealed class Daemon(RunningGateway gateway, string route, StreamReader notices) : IDisposable
{
    public const string Near = "{'first': '198.18.0.0', 'last': '198.18.0.255'}";

    public static string Far(int network) => $"{{'first': '198.19.{network}.0', 'last': '198.19.{network}.255'}}";

    public static JsonNode Child(int number, string direction, string changes = "") => Json($$"""
        {'number': {{number}}, 'reqid': 1, 'direction': '{{direction}}', 'spi': {{4096 + number}}, 'local': [{{Near}}],
         'remote': [{{Far(1)}}], 'source': '{{(direction == "in" ? "198.18.128.1" : "198.18.1.1")}}',
         'destination': '{{(direction == "in" ? "198.18.1.1" : "198.18.128.1")}}'}
        """).With(changes);

    public static JsonNode Use(int number, string direction, string action, string changes = "") => Json($$"""
        {'number': {{number}}, 'reqid': 1, 'direction': '{{direction}}', 'action': '{{action}}', 'local': {{Near}},
         'remote': {{Far(1)}} }
        """).With(changes);

    /// <summary>Waits until the session before has ended.</summary>
    public static async Task<Daemon> OpenAsync(RunningGateway gateway, JsonNode? all = null)
    {
        string route = $"ike/sessions/{Guid.NewGuid()}";
        using var patience = new CancellationTokenSource(TimeSpan.FromMinutes(1));
        while (true)
        {
            using var request = new HttpRequestMessage(HttpMethod.Put, route);
            request.Content = new StringContent($"{all ?? Json("{}")}");
            HttpResponseMessage reply =
                await gateway.Http.SendAsync(request, HttpCompletionOption.ResponseHeadersRead, patience.Token);
            if ((int)reply.StatusCode == 200)
                return new(gateway, route, new StreamReader(await reply.Content.ReadAsStreamAsync(Cancel)));
            Assert.True((int)reply.StatusCode == 409, await reply.Content.ReadAsStringAsync(Cancel));
            await Task.Delay(20, patience.Token);
        }
    }

    public Task<Reply> AskAsync(string method, string path, JsonNode? body = null) =>
        gateway.SendAsync(method, $"{route}/{path}", body);

    public async Task CallAsync(string method, string path, JsonNode? body = null)
    {
        Reply reply = await AskAsync(method, path, body);
        Assert.True(reply.Status == 204, reply.Text);
    }

    public Task InstallAsync(JsonNode sa) =>
        CallAsync("POST", "sas", sa.With($"'encryption': {{'transform': 20, 'key': '{Key}'}}"));

    /// <summary>The next notice's event, and this field of it.</summary>
    public async Task<string> NoticeAsync(string field)
    {
        while (await notices.ReadLineAsync(Cancel).AsTask().WaitAsync(TimeSpan.FromMinutes(1), Cancel) is { } line)
        {
            if (line.StartsWith("data:", StringComparison.Ordinal) && JsonNode.Parse(line[5..]) is { } notice)
                return $"{notice["event"]} {notice[field]}";
        }
        return "the session has ended";
    }

    public void Dispose() => notices.Dispose();
}

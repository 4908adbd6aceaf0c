namespace Esp.Control.Tests;

/// <summary>Each test has a gateway of its own, whose file changes under tenant a, of 198.18.0.0/25.</summary>
public sealed class DisplacementTests : IAsyncLifetime
{
    private const int HangUp = 1;
    private const string OfA = "'local': ['198.18.0.0/25']", OfB = "'local': ['198.18.0.128/25']";

    private readonly TlsGateway _tls = new();

    public ValueTask InitializeAsync() => _tls.InitializeAsync();

    public ValueTask DisposeAsync() => _tls.DisposeAsync();

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_tenants_entries_give_way_to_what_it_could_not_change(bool byRestart)
    {
        using HttpClient a = _tls.As("a");
        foreach ((string id, string connection) in new[] { ("b", "a"), ("laid", "a"), ("own", "a"), ("x", "b") })
            await a.PutAsync("policies", APolicy($"'id': '{id}', 'connection': '{connection}', {OfA}"));
        await a.PutAsync("sas", AnSa("'id': 'id', 'connection': 'a', 'spi': 1001"));
        await a.PutAsync("sas", AnSa("'id': 'kept', 'connection': 'a', 'spi': 1002"));
        await a.PutAsync("sas", AnSa("'id': 'own', 'connection': 'a', 'spi': 2002"));
        await a.PutAsync("sas", AnSa("'id': 'planted', 'connection': 'b', 'spi': 1004"));
        await a.PutAsync("routes", Json("{'id': 'r', 'to': '198.18.0.64/26', 'via': '198.18.0.2'}"));
        JsonNode file = JsonNode.Parse(File.ReadAllText(_tls.Scratch["esp.json"]))!
            .With("policies", APolicy($"'id': 'b', 'connection': 'b', {OfB}"),
                APolicy($"'id': 'laid', 'connection': 'laid', 'priority': 5, {OfA}"),
                APolicy($"'id': 'own', 'connection': 'a', {OfA}"))
            .With("sas", AnSa("'id': 'id', 'connection': 'b', 'spi': 2001"),
                AnSa("'id': 'own', 'connection': 'a', 'spi': 1003"),
                AnSa("'id': 'spi', 'connection': 'b', 'spi': 2002"))
            .With("routes", Json("{'id': 'r', 'to': '198.18.0.192/26', 'via': '198.18.0.130'}"));
        _tls.Scratch.Write("esp.json", file);
        if (byRestart)
        {
            await _tls.RestartAsync();
        }
        else
        {
            Assert.Equal(0, EspProcess.Signal(_tls.Admin.Process.Id, HangUp));
            Assert.StartsWith("esp: reloaded", await _tls.Admin.Process.ReadLineAsync());
        }

        string[] entries = await EntriesAsync();
        Assert.Matches("^b file protect,b-displaced-\\w+ rest protect,laid file protect,laid-displaced-\\w+ rest "
            + "protect,own rest protect,x rest discard,id file,kept rest,spi file,r file,r-displaced-\\w+ rest$",
            string.Join(',', entries));
        using HttpClient again = _tls.As("a");
        Assert.Equal(404, (await again.AskAsync("DELETE", "policies/b")).Status);
        await _tls.RestartAsync();
        Assert.Equal(entries, await EntriesAsync());
        Assert.Equal(7, _tls.Records().Count(record => (string?)record["event"] == "displacement"));
    }

    [Fact]
    public async Task A_tenants_route_that_no_longer_suits_the_ports_does_not_stop_a_start()
    {
        using HttpClient a = _tls.As("a");
        await a.PutAsync("routes", Json("{'id': 'r', 'to': '198.18.0.64/26', 'via': '198.18.0.2', 'port': 'lan'}"));
        string path = _tls.Scratch["esp.json"];
        File.WriteAllText(path, File.ReadAllText(path).Replace("\"lan\"", "\"inside\""));
        await _tls.RestartAsync();
        Assert.Empty(await EntriesAsync());
    }

    private async Task<string[]> EntriesAsync() => [.. await _tls.Admin.Http.ListAsync("policies", "owner", "action"),
        .. await _tls.Admin.Http.ListAsync("sas", "owner"), .. await _tls.Admin.Http.ListAsync("routes", "owner")];
}

namespace Esp.Control.Tests;

public class StatusApiTests(SharedGateway shared) : IClassFixture<SharedGateway>
{
    private readonly RunningGateway _api = shared.Gateway;

    [Fact]
    public async Task A_started_gateway_is_healthy() => SameJson("{'status': 'ok'}", await _api.GetAsync("health"));

    [Theory]
    [InlineData("api.sock", "660")]
    [InlineData("state", "700")]
    [InlineData("state/dataplane.sock", "600")]
    [InlineData("state/audit.jsonl", "600")]
    public void Others_have_no_access(string path, string mode) =>
        Assert.Equal(mode, Convert.ToString((int)File.GetUnixFileMode(shared.Scratch[path]), 8));

    [Fact]
    public async Task Counters_list_every_reason_for_all_and_for_each_worker()
    {
        JsonNode counters = await _api.GetAsync("counters");
        JsonNode worker = Assert.Single(counters["workers"]!.AsArray())!;
        foreach (JsonNode totals in new[] { counters, worker })
        {
            Assert.Equal(DropInfo.All.Select(drop => drop.Name), totals["drops"]!.AsObject().Select(drop => drop.Key));
            Assert.Equal(0, (int)totals["encrypted"]!);
        }
        Assert.Equal(CpuAffinity.LastAllowed(), (int)worker["core"]!);
        Assert.False((bool)counters["dataplane"]!["hugePages"]!);
    }

    [Fact]
    public async Task Ports_show_their_link() => Assert.Equal(
        [("lan", "protected", "net_null", true), ("wan", "unprotected", "net_null", true)],
        (await _api.GetAsync("ports"))["items"]!.AsArray().Select(port =>
            ((string)port!["name"]!, (string)port["side"]!, (string)port["driver"]!, (bool)port["linkUp"]!)));

    [Fact]
    public async Task Auditing_is_switched_but_its_file_stays()
    {
        Assert.Equal(200, (await _api.SendAsync("PUT", "audit", Json("{'enabled': false}"))).Status);
        JsonNode audit = await _api.GetAsync("audit");
        Assert.Equal((false, 100), ((bool)audit["enabled"]!, (int)audit["eventsPerSecond"]!));
        Assert.True((bool)(await _api.SendAsync("PUT", "audit", audit.With("'enabled': true"))).Body["enabled"]!);
        Assert.Equal(400, (await _api.SendAsync("PUT", "audit", audit.With("'file': 'elsewhere'"))).Status);
    }

    [Fact]
    public async Task An_event_reaches_the_stream_and_the_file()
    {
        using StreamReader events = await _api.SubscribeAsync();
        await _api.SendAsync("PUT", "sas/brief", AnSa("'id': null, 'lifetime': {'hard': {'seconds': 1}}"));
        Assert.Equal("", await events.ReadLineAsync(Cancel));
        string data = (await events.ReadLineAsync(Cancel).AsTask().WaitAsync(EspProcess.Patience, Cancel))!;
        Assert.StartsWith("data: ", data);
        Assert.Equal(("hard-lifetime", "brief"), ((string?)Json(data[6..])["event"], (string?)Json(data[6..])["sa"]));
        Assert.Contains(data[6..], File.ReadLines(shared.Scratch["state/audit.jsonl"]));
        Assert.Equal("expired", (string?)(await _api.GetAsync("sas/brief"))["state"]);
    }

    [Fact]
    public async Task OpenAPI_describes_every_route_and_every_field_that_the_reader_knows()
    {
        JsonNode description = await _api.GetAsync("/openapi/v1.json");
        string[] routes = ["audit", "counters", "events", "health", "ports", "top", "transactions",
            "capture", "explain", "trace",
            "announcements", "groups", "groups/{id}", "groups/{id}/rekey", "groups/{id}/members/{name}",
            "spis", .. ((string[])["", "/sas", "/sas/{number}", "/policies", "/policies/{number}"])
                .Select(route => "ike/sessions/{session}" + route),
            "ike/holds", "ike/holds/release",
            "cluster", "cluster/service-groups/{id}",
            "cluster/nodes/{name}", "cluster/nodes/{name}/drain", "cluster/nodes/{name}/resume",
            .. Words.Kinds.Names, .. Words.Kinds.Names.Select(kind => kind + "/{id}")];
        Assert.Equal(routes.Select(route => $"/v1/{route}").Append("/metrics").Order(),
            description["paths"]!.AsObject().Select(path => path.Key).Order());

        JsonNode schemas = description["components"]!["schemas"]!;
        foreach (EntryKind kind in Enum.GetValues<EntryKind>())
        {
            // The reader lists its fields for a name that is like none of them.
            Reply refusal = await _api.SendAsync("PUT", $"{Words.Kinds[kind]}/x", """{"???": 1}""");
            Assert.Equal(((string)refusal.Body["detail"]!).Split(" are ")[1].Split(", ").Order(),
                schemas[kind.ToString()]!["properties"]!.AsObject().Select(property => property.Key).Order());
        }
        JsonNode encryption = schemas["Encryption"]!["properties"]!;
        Assert.Equal(Words.Ciphers.Names, encryption["algorithm"]!["enum"]!.AsArray().GetValues<string>());
        Assert.True((bool)encryption["key"]!["writeOnly"]!);
    }
}

namespace Esp.Control.Tests;

public class EntryApiTests(SharedGateway shared) : IClassFixture<SharedGateway>
{
    private readonly RunningGateway _api = shared.Gateway;

    public static TheoryData<string, string> Entries => new()
    {
        { "sas", AnSa("'id': null").ToJsonString() },
        { "policies", APolicy("'id': null").ToJsonString() },
        { "routes", """{"to": "198.19.0.0/16", "via": "198.18.0.2"}""" },
        { "neighbors", """{"address": "198.18.0.2", "mac": "02:00:00:00:00:02", /* a comment */}""" },
    };

    [Theory]
    [MemberData(nameof(Entries))]
    public async Task An_entry_is_put_read_replaced_and_deleted(string kind, string body)
    {
        string path = $"{kind}/Z%C3%BCrich%201";
        Assert.Equal(201, (await _api.SendAsync("PUT", path, body)).Status);
        Assert.Equal(200, (await _api.SendAsync("PUT", path, body)).Status);
        Assert.Equal("Zürich 1", (string?)(await _api.GetAsync(path))["id"]);
        Assert.Contains("Zürich 1", await IdsAsync(kind));
        Assert.Equal(204, (await _api.SendAsync("DELETE", path)).Status);
        AssertProblem(await _api.SendAsync("DELETE", path), 404, "id");
        AssertProblem(await _api.SendAsync("GET", path), 404, "id");
    }

    [Fact]
    public async Task An_SA_shows_its_defaults_and_state_but_no_key()
    {
        JsonNode sa = await _api.GetAsync("sas/from-file");
        Assert.NotNull(sa["ageSeconds"]);
        SameJson("""
            {'id': 'from-file', 'connection': 'c', 'direction': 'out', 'spi': '0x00001001', 'mode': 'tunnel',
             'owner': 'file',
             'source': '198.18.1.1', 'destination': '198.18.128.1', 'lookup': 'spi',
             'encryption': {'algorithm': 'aes-gcm-16'}, 'esn': false, 'replayWindow': 1024, 'sequence': 0,
             'dscp': 'copy', 'df': 'copy', 'clampMss': true, 'state': 'active', 'lastSequence': 0, 'pathMtu': 0,
             'counters': {'packets': 0, 'bytes': 0, 'replay': 0, 'integrity': 0}}
            """, sa.With("'ageSeconds': null, 'engine': null"));
    }

    [Fact]
    public async Task Putting_an_SA_again_does_not_set_its_counter_back()
    {
        await _api.SendAsync("PUT", "sas/again", AnSa("'id': null, 'sequence': 500"));
        Reply again = await _api.SendAsync("PUT", "sas/again", AnSa("'id': null, 'sequence': 0"));
        Assert.Equal(500, (int)again.Body["lastSequence"]!);
    }

    [Theory]
    [InlineData("'spi': 1", "spi")]
    [InlineData("'id': 'another'", "id")]
    [InlineData($"'mode': '{Key}'", "mode")]
    [InlineData($"'encryption': {{'algorithm': 'aes-gcm-16', 'key': '{Key}00'}}", "encryption.key")]
    public async Task A_wrong_entry_names_its_field_and_changes_nothing(string changes, string field)
    {
        JsonNode sa = AnSa("'id': null, 'connection': 'changed'").With(changes);
        AssertProblem(await _api.SendAsync("PUT", "sas/from-file", sa), 400, field);
        Assert.Equal("c", (string?)(await _api.GetAsync("sas/from-file"))["connection"]);
    }

    [Theory]
    [InlineData("PUT", "sas/x", "", 400, null)]
    [InlineData("PUT", "sas/x", $"{{\"key\": f{Key}}}", 400, null)]
    [InlineData("PUT", "sas/line%0Abreak", "{}", 400, "id")]
    [InlineData("PUT", "routes/second", """{"to": "0.0.0.0/0", "via": "198.18.1.3"}""", 409, "to")]
    [InlineData("POST", "transactions", "{}", 400, "changes")]
    [InlineData("POST", "transactions", """{"changes": [{"op": "delete", "kind": "sas"}]}""", 400, "changes[0].id")]
    [InlineData("GET", "sas?limit=0", null, 400, "limit")]
    [InlineData("GET", "tunnels", null, 404, null)]
    [InlineData("POST", "sas", "{}", 405, null)]
    public async Task Every_refusal_is_problem_details(
        string method, string path, string? body, int status, string? field) =>
        AssertProblem(await _api.SendAsync(method, path, body), status, field);

    [Fact]
    public async Task A_huge_body_is_refused_before_it_is_sent()
    {
        using var request = new HttpRequestMessage(HttpMethod.Post, "transactions");
        request.Content = new ByteArrayContent(new byte[RequestBody.MaxBytes + 1]);
        request.Headers.ExpectContinue = true;
        using HttpResponseMessage response = await _api.Http.SendAsync(request, Cancel);
        Assert.Equal(413, (int)Json(await response.Content.ReadAsStringAsync(Cancel))["status"]!);
    }

    [Fact]
    public async Task A_transaction_is_all_or_none_and_judged_on_its_end_state()
    {
        Assert.Equal(200, (await TransactAsync(PutInbound("x", 7001), PutInbound("y", 7002))).Status);

        JsonNode deleteRoute = Json("{'op': 'delete', 'kind': 'routes', 'id': '0.0.0.0_0'}");
        AssertProblem(await TransactAsync(deleteRoute, PutInbound("z", 7003), PutInbound("x", 7002)),
            409, "changes[2].value.spi");
        AssertProblem(await TransactAsync(PutInbound("z", 7003), PutInbound("x", 1)), 400, "changes[1].value.spi");
        Assert.DoesNotContain("z", await IdsAsync("sas"));
        Assert.Contains("0.0.0.0_0", await IdsAsync("routes"));

        Reply swap = await TransactAsync(PutInbound("x", 7009), PutInbound("x", 7002), PutInbound("y", 7001));
        SameJson("{'applied': 3}", swap.Body);
        JsonNode x = await _api.GetAsync("sas/x");
        Assert.Equal((Output.Spi(7002), "active"), ((string?)x["spi"], (string?)x["state"]));
    }

    [Fact]
    public async Task ETags_stop_lost_updates()
    {
        const string Path = "sas/tagged";
        JsonNode first = AnSa("'id': null"), rekeyed = AnSa($"'id': null, 'encryption': {{'algorithm': 'aes-gcm-16', "
            + $"'key': '{Key16}00000000'}}");
        AssertProblem(await _api.Http.AskAsync("PUT", Path, first, "If-Match: *"), 412, "ifMatch");
        string? tag = (await _api.Http.AskAsync("PUT", Path, first, "If-None-Match: *")).Tag;
        Assert.Equal(tag, (await _api.SendAsync("GET", Path)).Tag);
        AssertProblem(await _api.Http.AskAsync("PUT", Path, rekeyed, "If-None-Match: *"), 412, "ifNoneMatch");
        Reply update = await _api.Http.AskAsync("PUT", Path, rekeyed, $"If-Match: {tag}");
        Assert.Equal(200, update.Status);

        AssertProblem(await _api.Http.AskAsync("DELETE", Path, header: $"If-Match: {tag}"), 412, "ifMatch");
        JsonNode delete = Json("{'op': 'delete', 'kind': 'sas', 'id': 'tagged'}");
        delete["ifMatch"] = tag;
        AssertProblem(await TransactAsync(PutInbound("beside", 7100), delete.DeepClone()), 412, "changes[1].ifMatch");
        Assert.DoesNotContain("beside", await IdsAsync("sas"));
        delete["ifMatch"] = update.Tag;
        Assert.Equal(200, (await TransactAsync(delete)).Status);
    }

    [Fact]
    public async Task Pages_give_every_entry_once()
    {
        string[] ids = [.. Enumerable.Range(0, 2500).Select(i => $"page-{i:d4}")];
        Assert.Equal(200, (await TransactAsync([.. ids.Select((id, i) => PutInbound(id, 100_000 + i))])).Status);
        List<string> listed = await IdsAsync("sas");
        Assert.Equal(ids, listed.Where(id => id.StartsWith("page-", StringComparison.Ordinal)));
        Assert.Equal("page-0008", (string?)(await _api.GetAsync("sas?after=page-0006&limit=2"))["next"]);
    }

    [Fact]
    public async Task Of_racing_claims_to_one_SPI_exactly_one_wins()
    {
        Reply[] replies = await Task.WhenAll(Enumerable.Range(0, 16).Select(i =>
            _api.SendAsync("PUT", $"sas/race-{i}", AnSa("'id': null, 'direction': 'in', 'spi': 9001"))));
        Assert.Equal([201, .. Enumerable.Repeat(409, 15)], replies.Select(reply => reply.Status).Order());
    }

    private static void AssertProblem(Reply reply, int status, string? field)
    {
        Assert.Equal((status, "application/problem+json"), (reply.Status, reply.MediaType));
        Assert.Equal((status, field), ((int)reply.Body["status"]!, (string?)reply.Body["field"]));
        Assert.StartsWith(field ?? "", (string?)reply.Body["detail"]);
    }

    private static JsonNode PutInbound(string id, int spi)
    {
        JsonNode change = Json($"{{'op': 'put', 'kind': 'sas', 'id': '{id}'}}");
        change["value"] = AnSa($"'id': null, 'direction': 'in', 'spi': {spi}");
        return change;
    }

    private Task<Reply> TransactAsync(params JsonNode[] changes) =>
        _api.SendAsync("POST", "transactions", new JsonObject().With("changes", changes));

    private async Task<List<string>> IdsAsync(string kind)
    {
        List<string> ids = [];
        for (string? after = ""; after is not null;)
        {
            JsonNode page = await _api.GetAsync($"{kind}?after={Uri.EscapeDataString(after)}");
            ids.AddRange(page["items"]!.AsArray().Select(item => (string)item!["id"]!));
            Assert.True(page.AsObject().ContainsKey("next"));
            after = (string?)page["next"];
        }
        return ids;
    }
}

namespace Esp.Control.Tests;

/// <summary>Each test sets its own quotas by a reload, and starts from empty tables.</summary>
public sealed class QuotaApiTests(TlsGateway tls) : IClassFixture<TlsGateway>, IAsyncLifetime
{
    private const string OfA = "'local': ['198.18.0.0/27']";

    private readonly HttpClient _a = tls.As("a"), _b = tls.As("b");

    private HttpClient Admin => tls.Admin.Http;

    public async ValueTask InitializeAsync()
    {
        foreach (string kind in new[] { "sas", "policies", "routes" })
            Assert.Equal(200, (await Admin.AskAsync("DELETE", $"{kind}?owner=rest")).Status);
    }

    public ValueTask DisposeAsync()
    {
        _a.Dispose();
        _b.Dispose();
        return ValueTask.CompletedTask;
    }

    [Theory]
    [InlineData("sas", 2), InlineData("policies", 3), InlineData("routes", 2), InlineData("tableBytes", 9000)]
    [InlineData("tfcSas", 2), InlineData("tfcPacketsPerSecond", 25)]
    public async Task A_quota_refuses_by_name_and_binds_nobody_else(string quota, int limit)
    {
        await ReloadAsync($"'quotas': {{'{quota}': {limit}}}");
        await AddSiteAsync(_a, 1);
        await AddSiteAsync(_a, 2);
        await _a.AskAsync("PUT", "policies/spare", APolicy($"'id': 'spare', 'connection': 'spare', {OfA}"));

        AssertRefused(403, quota, await TransactAsync(_a, Site(3)));
        Assert.Equal(2, (await _a.ListAsync("sas")).Length);
        await AddSiteAsync(_b, 129);
        await AddSiteAsync(Admin, 4);
        string metrics = await MetricsAsync();
        Assert.Matches($"esp_quota_refusals_total{{quota=\"{quota}\"}} [1-9]", metrics);
        Assert.Contains($"esp_quota_limit{{tenant=\"198.18.0.0/25\",quota=\"{quota}\"}} {limit}\n", metrics);
        Assert.Contains("esp_quota_used{tenant=\"198.18.0.0/25\",quota=\"sas\"} 2\n", metrics);
    }

    [Fact]
    public async Task What_is_over_every_limit_loads_and_can_be_rekeyed_shrunk_and_deleted()
    {
        await ReloadAsync("");
        await AddSiteAsync(_a, 1);
        await AddSiteAsync(_a, 2);
        await _a.PutAsync("policies", Wide("wide", 100));
        await ReloadAsync("'quotas': {'sas': 1, 'policies': 1, 'routes': 0, 'tableBytes': 1000}", 1 << 20);
        await tls.RestartAsync();

        Assert.Equal(["c1", "c2", "wide"], await _a.ListAsync("policies"));
        AssertRefused(403, "tableBytes", await _a.AskAsync("PUT", "policies/wide", Wide("wide", 101)));
        AssertRefused(507, "dataplane.maxTableBytes", await TransactAsync(Admin, Site(3)));
        await _a.PutAsync("sas", Site(1)[1].Value.With("'spi': 9001"));
        await _a.PutAsync("policies", Wide("wide", 99));
        Assert.Equal(204, (await _a.AskAsync("DELETE", "policies/wide")).Status);
        Assert.Equal(204, (await _a.AskAsync("DELETE", "sas/c2")).Status);
    }

    [Fact]
    public async Task At_its_quota_a_tenant_adds_the_new_SA_before_it_deletes_the_old()
    {
        await ReloadAsync("'quotas': {'sas': 2}");
        await AddSiteAsync(_a, 1);
        await AddSiteAsync(_a, 2);

        await _a.PutAsync("sas", AnSa("'id': 'next', 'connection': 'c1', 'spi': 9001"));
        AssertRefused(403, "sas",
            await _a.AskAsync("PUT", "sas/third", AnSa("'id': 'third', 'connection': 'c1', 'spi': 9002")));
    }

    [Fact]
    public async Task The_gateways_limit_bounds_the_dataplanes_memory_and_leaves_room_for_a_rekey()
    {
        const int Limit = 16 << 20;
        await ReloadAsync("", Limit);
        long empty = await MetricAsync("esp_table_bytes");
        await AddSiteAsync(Admin, 1);
        AssertRefused(507, "dataplane.maxTableBytes",
            await TransactAsync(Admin, [.. Enumerable.Range(0, 40).Select(i => ("policies", Wide($"p{i}", 256)))]));
        int count = 0;
        foreach (int side in new[] { 256, 64, 16, 4, 1 })
        {
            while ((await TransactAsync(Admin, ("policies", Wide($"p{count}", side, count)))).Status == 200)
                count++;
        }

        Assert.InRange(await MetricAsync("esp_table_counted_bytes"), Limit - 1000, Limit);
        Assert.InRange(await MetricAsync("esp_table_bytes") - empty, Limit / 2, Limit);
        await Admin.PutAsync("policies", Wide("p0", 256, 1000));
        await Admin.PutAsync("sas", AnSa("'id': 'next', 'connection': 'c1', 'spi': 9001"));
        Assert.Equal(200, (await Admin.AskAsync("DELETE", "policies?owner=rest")).Status);
        Assert.InRange(await MetricAsync("esp_table_bytes") - empty, -Limit / 16, Limit / 16);
    }

    [Fact]
    public async Task Another_certificate_for_the_same_or_nesting_or_listed_blocks_has_the_same_quota()
    {
        await ReloadAsync("'quotas': {'sas': 1}");
        HttpClient[] others = await Task.WhenAll(IssueAsync("renewed", "198.18.0.0/25"),
            IssueAsync("grown", "198.18.0.0/25,198.19.77.0/24"), IssueAsync("part", "198.18.0.0/26"));
        await AddSiteAsync(_a, 1);
        foreach (HttpClient other in others)
            AssertRefused(403, "sas", await TransactAsync(other, Site(2)));

        await ReloadAsync("'quotas': {'sas': 1, 'tenants': [{'name': 'both', 'blocks': '198.18.0.0/24', 'sas': 2}]}");
        await AddSiteAsync(others[2], 2);
        AssertRefused(403, "sas", await TransactAsync(_b, Site(129)));
        Assert.Contains("esp_quota_used{tenant=\"both\",quota=\"sas\"} 2\n", await MetricsAsync());
        Array.ForEach(others, other => other.Dispose());
    }

    [Fact]
    public async Task Changes_that_come_too_fast_are_told_when_to_come_again_but_deletions_pass()
    {
        await ReloadAsync("'quotas': {'changesPerSecond': 1}");
        Assert.Equal(200, (await TransactAsync(_a, [.. Enumerable.Range(0, 1000)
            .Select(i => ("policies", APolicy($"'id': 'p{i}', {OfA}")))])).Status);

        Reply reply = await TransactAsync(_a, Site(1));
        AssertRefused(429, "changesPerSecond", reply);
        Assert.InRange(reply.RetryAfter!.Value.TotalSeconds, 1, 990);
        Assert.Equal(204, (await _a.AskAsync("DELETE", "policies/p0")).Status);
        await AddSiteAsync(_b, 129);
    }

    [Fact]
    public async Task Streams_count_while_they_are_open_and_do_not_hold_up_requests()
    {
        await ReloadAsync($"'quotas': {{'eventStreams': {TenantActivity.MostServed}, 'requests': 2}}");
        Stream[] streams = await Task.WhenAll(
            Enumerable.Range(0, TenantActivity.MostServed).Select(_ => _a.GetStreamAsync("events", Cancel)));
        AssertRefused(403, "eventStreams", await _a.AskAsync("GET", "events"));
        await AddSiteAsync(_a, 1);

        Array.ForEach(streams, stream => stream.Dispose());
        await EspProcess.UntilAsync(() => MetricsAsync().Result.Contains("quota=\"eventStreams\"} 0\n"));
    }

    [Fact]
    public async Task Groups_and_their_SAs_have_quotas()
    {
        await ReloadAsync("'quotas': {'groups': 1, 'multicastSas': 1}");
        using HttpClient tenant = await IssueAsync("caster", "198.19.9.0/24,233.252.0.128/25");
        JsonNode group = Json("{'id': 'one', 'role': 'owner', 'address': '233.252.0.130', 'send': '198.19.9.0/24'}");
        await tenant.PutAsync("groups", group);
        await tenant.PutAsync("groups", group.With("'priority': 500"));

        AssertRefused(403, "groups",
            await tenant.AskAsync("PUT", "groups/two", group.With("'id': 'two', 'address': '233.252.0.131'")));
        AssertRefused(403, "multicastSas", await TransactAsync(tenant,
            ("policies", APolicy("'local': '233.252.0.140'")),
            ("sas", AnSa("'direction': 'in', 'source': null, 'destination': '233.252.0.140'"))));
        Assert.Equal(204, (await tenant.AskAsync("DELETE", "groups/one")).Status);
    }

    [Fact]
    public async Task A_tenant_cannot_fill_the_disk_with_comments()
    {
        await ReloadAsync("");
        string padded = $"{{/* {new string('x', 100_000)} */{APolicy(OfA).ToJsonString()[1..]}";
        Assert.Equal(413, (await _a.AskAsync("PUT", "policies/p", padded)).Status);
    }

    private static void AssertRefused(int status, string quota, Reply reply)
    {
        Assert.True(reply.Status == status, reply.Text);
        Assert.Equal((Refusals.MediaType, quota), (reply.MediaType, (string?)reply.Body["quota"]));
        Assert.Contains(quota, (string?)reply.Body["detail"]);
    }

    /// <summary>A policy, an SA and a route for one host.</summary>
    private static (string Kind, JsonNode Value)[] Site(int host) =>
    [
        ("policies", APolicy($"'id': 'c{host}', 'connection': 'c{host}', 'local': '198.18.0.{host}'")),
        ("sas", AnSa($"'id': 'c{host}', 'connection': 'c{host}', 'spi': {5000 + host}")
            .With("'tfc': {'dummiesPerSecond': 10}")),
        ("routes", Json($"{{'id': 'c{host}', 'to': '198.18.0.{host}', 'via': '198.18.0.{host + 10}'}}")),
    ];

    /// <summary>A policy with so many prefixes at each end.</summary>
    private static JsonNode Wide(string id, int side, int number = 0) => APolicy($"'id': '{id}', 'connection': 'wide'")
        .With("local", [.. Enumerable.Range(0, side).Select(i => (JsonNode)$"198.18.0.{i}")])
        .With("remote", [.. Enumerable.Range(0, side).Select(i => (JsonNode)$"198.19.{number % 256}.{i}")]);

    private static Task<Reply> TransactAsync(HttpClient client, params (string Kind, JsonNode Value)[] puts) =>
        client.AskAsync("POST", "transactions", new JsonObject().With("changes",
            [.. puts.Select(put => new JsonObject { ["op"] = "put", ["kind"] = put.Kind, ["value"] = put.Value })]));

    private static async Task AddSiteAsync(HttpClient client, int host)
    {
        Reply reply = await TransactAsync(client, Site(host));
        Assert.True(reply.Status == 200, reply.Text);
    }

    private async Task<HttpClient> IssueAsync(string name, string blocks)
    {
        await TlsGateway.CertAsync(
            "issue", "--issuer", tls.Scratch["ca.crt"], "--out", tls.Scratch[$"{name}.crt"], "--ip", blocks);
        return tls.As(name);
    }

    private async Task<string> MetricsAsync() => (await Admin.AskAsync("GET", "/metrics")).Text;

    private async Task<long> MetricAsync(string name) => long.Parse(
        (await MetricsAsync()).Split('\n').Single(line => line.Split(' ')[0] == name).Split(' ')[1], null);

    private async Task ReloadAsync(string quotas, int? maxTableBytes = null)
    {
        JsonNode file = JsonNode.Parse(File.ReadAllText(tls.Scratch["esp.json"]))!.With("'quotas': null").With(quotas);
        file["dataplane"]!["maxTableBytes"] = maxTableBytes;
        tls.Scratch.Write("esp.json", file);
        Assert.Equal(0, EspProcess.Signal(tls.Admin.Process.Id, EspProcess.HangUp));
        Assert.StartsWith("esp: reloaded", await tls.Admin.Process.ReadLineAsync());
    }
}

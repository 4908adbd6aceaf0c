using static Esp.Control.Tests.GroupSamples;

namespace Esp.Control.Tests;

/// <summary>The gateway's ports lead nowhere, so nothing that it announces leaves the process.</summary>
public sealed class GroupApiTests(TlsGateway tls) : IClassFixture<TlsGateway>
{
    private HttpClient Api => tls.Admin.Http;

    [Theory]
    [InlineData("'address': '198.18.0.1'", "address"), InlineData("'address': '224.0.0.5'", "address")]
    [InlineData("'role': 'owenr'", "role"), InlineData("'role': 'member'", "trust"), InlineData("'sned': []", "sned")]
    [InlineData("'role': 'member', 'rekeySeconds': 60", "rekeySeconds")]
    [InlineData("'rekeySeconds': 59", "rekeySeconds")]
    [InlineData("'timeoutSeconds': 39", "timeoutSeconds"), InlineData("'algorithm': 'null'", "algorithm")]
    [InlineData("'send': ['2001:db8::/32']", "send[0]"), InlineData("'port': 'lan'", "port")]
    [InlineData("'announceTo': 'ff05::1'", "announceTo"), InlineData($"'privateKey': '{Key}'", "privateKey")]
    [InlineData("'members': [{'name': 'a', 'publicKey': '-----BEGIN PGP '}]", "members[0].publicKey")]
    [InlineData("'trust': {'authorities': 'none'}", "trust.authorities")]
    public async Task A_wrong_group_is_refused_with_its_field(string change, string field)
    {
        Reply reply = await Api.AskAsync("PUT", "groups/wrong", AGroup(99).With(change));

        Assert.Equal((400, field), (reply.Status, (string?)reply.Body["field"]));
        Assert.Equal(404, (await Api.AskAsync("GET", "groups/wrong")).Status);
    }

    [Fact]
    public async Task A_reply_can_be_put_back_to_no_effect_holds_no_key_and_outlasts_a_restart()
    {
        JsonNode group = AGroup(1).With("'id': 'kept'");
        group["privateKey"] = OwnerKey.Text;
        Reply first = await Api.PutAsync("groups", group.With("members", AMember("east", East, 2)));
        Reply second = await Api.AskAsync("PUT", "groups/kept", first.Body, $"If-Match: {first.Tag}");
        await tls.RestartAsync();
        Reply third = await Api.AskAsync("GET", "groups/kept");

        Assert.Equal((201, 200, first.Tag), (first.Status, second.Status, third.Tag));
        foreach (string field in new[] { "sas", "keyPair", "signer", "members" })
            Assert.Equal(first.Body[field]!.ToString(), third.Body[field]!.ToString());
        Assert.DoesNotMatch("PRIVATE|[0-9a-f]{72}",
            first.Text + File.ReadAllText(tls.Scratch["state/audit-changes.jsonl"]));
        Assert.Contains(tls.Records(), record => (string?)record["request"] == "put groups/kept");
        Assert.Contains("group:kept:out group", await Api.ListAsync("sas", "owner"));
        Assert.Equal(412, (await Api.AskAsync("DELETE", "groups/kept", header: "If-Match: \"0\"")).Status);
        Assert.Equal(204, (await Api.AskAsync("DELETE", "groups/kept")).Status);
        Assert.DoesNotContain([.. await Api.ListAsync("sas"), .. await Api.ListAsync("policies")], id =>
            id.Contains("kept"));
    }

    [Fact]
    public async Task What_clashes_is_refused()
    {
        await Api.PutAsync("groups", AGroup(2).With("'id': 'one'").With("members", AMember("east", East, 2)));
        Assert.Equal(409,
            (await Api.AskAsync("PUT", "policies/x", APolicy("'id': 'x', 'connection': 'group:one'"))).Status);
        Assert.Equal(409,
            (await Api.AskAsync("PUT", "policies/group:one:out", APolicy("'id': 'group:one:out'"))).Status);
        JsonNode secret = AMember("north", North, 3);
        secret["publicKey"] = North.Text;

        foreach ((string path, JsonNode body, int status, string field) in new[]
        {
            ("two", AGroup(2), 409, "address"), ("one", AGroup(3), 409, "address"),
            ("a:b", AGroup(3), 400, "id"), ("one/members/north", AMember("north", North, 2), 400, "sendsFrom"),
            ("one/members/north", AMember("north", North, 1), 400, "sendsFrom"),
            ("one/members/north", AMember("north", East, 3), 400, "publicKey"),
            ("one/members/north", secret, 400, "publicKey"),
            ("absent/members/north", AMember("north", North, 3), 404, "id"),
        })
        {
            Reply reply = await Api.AskAsync("PUT", $"groups/{path}", body);
            Assert.Equal((path, status, field), (path, reply.Status, (string?)reply.Body["field"]));
        }
    }

    [Fact]
    public async Task A_member_without_a_key_has_its_policies_and_no_SA()
    {
        JsonNode group = AGroup(4).With("'id': 'waits', 'role': 'member', 'trust': {'pgpKeys': [{}]}");
        group["trust"]!["pgpKeys"]![0]!["publicKey"] = OwnerKey.Key.PublicText;

        Assert.Equal("waiting", (string?)(await Api.PutAsync("groups", group)).Body["state"]);
        Assert.Equal(["group:waits:in protect", "group:waits:out protect"],
            (await Api.ListAsync("policies", "action")).Where(id => id.Contains("waits")));
        Assert.DoesNotContain(await Api.ListAsync("sas"), id => id.Contains("waits"));
        Assert.Equal(409, (await Api.AskAsync("POST", "groups/waits/rekey")).Status);
    }

    [Fact]
    public async Task A_tenant_has_only_the_groups_within_its_blocks()
    {
        await TlsGateway.CertAsync("issue", "--issuer", tls.Scratch["ca.crt"], "--out", tls.Scratch["caster.crt"],
            "--ip", "198.19.9.0/24,233.252.0.128/25");
        using HttpClient tenant = tls.As("caster"), monitor = tls.As("noc");
        const string Own = "'send': ['198.19.9.0/24']";
        await Api.PutAsync("groups", AGroup(5).With("'id': 'hidden'"));
        await Api.PutAsync("groups", AGroup(130).With($"'id': 'locked', 'priority': 5, {Own}"));
        await tenant.PutAsync("groups", AGroup(131).With($"'id': 'mine', {Own}"));

        Assert.Equal(["locked", "mine"], await tenant.ListAsync("groups"));
        Assert.Equal("locked", (string?)(await tenant.AskAsync("GET", "groups?limit=1")).Body["next"]);
        Assert.Equal("mine", (string?)(await tenant.AskAsync("GET", "groups?after=locked")).Body["items"]![0]!["id"]);
        Assert.Equal(200, (await tenant.AskAsync("POST", "groups/mine/rekey")).Status);
        foreach ((string method, string path, int status) in new[]
        {
            ("GET", "groups/hidden", 404), ("DELETE", "groups/hidden", 404), ("POST", "groups/hidden/rekey", 404),
            ("DELETE", "groups/locked", 403), ("POST", "groups/locked/rekey", 403), ("GET", "announcements", 403),
        })
        {
            Assert.Equal((path, status), (path, (await tenant.AskAsync(method, path)).Status));
        }
        string[] beyond =
            ["'address': '233.252.0.6'", "'send': '198.19.8.0/24'", "'priority': 99", "'announceTo': '239.1.1.1'"];
        foreach (string change in beyond)
            Assert.Equal(403, (await tenant.AskAsync("PUT", "groups/more", AGroup(132).With(Own).With(change))).Status);
        Assert.Equal(403, (await monitor.AskAsync("POST", "groups/mine/rekey")).Status);
        Assert.Equal(204, (await tenant.AskAsync("DELETE", "groups/mine")).Status);
    }

    [Fact]
    public async Task OpenAPI_has_every_field_that_the_reader_knows()
    {
        JsonNode schema = (await Api.AskAsync("GET", "/openapi/v1.json"))
            .Body["components"]!["schemas"]!["Group"]!["properties"]!;
        Reply refusal = await Api.AskAsync("PUT", "groups/x", """{"???": 1}""");

        Assert.Equal(((string)refusal.Body["detail"]!).Split(" are ")[1].Split(", ").Order(),
            schema.AsObject().Select(property => property.Key).Order());
        Assert.True((bool)schema["privateKey"]!["writeOnly"]!);
    }

    private static JsonNode AGroup(int number) =>
        Json($"{{'role': 'owner', 'address': '233.252.0.{number}', 'send': ['198.18.0.0/24']}}");

    private static JsonObject AMember(string name, KeyText key, int host) =>
        new() { ["name"] = name, ["publicKey"] = key.Key.PublicText, ["sendsFrom"] = $"198.18.1.{host}" };
}

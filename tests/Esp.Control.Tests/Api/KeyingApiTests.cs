namespace Esp.Control.Tests;

/// <summary>What a controller that does its own keying needs.</summary>
public sealed class KeyingApiTests(TlsGateway tls) : IClassFixture<TlsGateway>
{
    private readonly RunningGateway _api = tls.Admin;

    [Fact]
    public async Task A_reserved_SPI_is_new_and_an_inbound_SA_can_take_it()
    {
        Reply[] replies = await Task.WhenAll(Enumerable.Range(0, 20).Select(_ => _api.SendAsync("POST", "spis")));

        Assert.Equal(20, replies.Select(reply => (string?)reply.Body["spi"]).Distinct().Count());
        await _api.Http.PutAsync("sas",
            AnSa($"'id': 'reserved', 'direction': 'in', 'spi': '{replies[0].Body["spi"]}'"));
    }

    [Fact]
    public async Task An_owner_lists_changes_and_flushes_only_its_own()
    {
        await _api.Http.PutAsync("sas", AnSa("'id': 'static', 'spi': 5001"));
        Assert.Equal(201, (await _api.SendAsync("PUT", "sas/own?owner=ike", AnSa("'id': null, 'spi': 5002"))).Status);

        Assert.Equal(["own ike"], await _api.Http.ListAsync("sas?owner=IKE", "owner"));
        Assert.Equal(409, (await _api.SendAsync("DELETE", "sas/static?owner=ike")).Status);
        foreach (string path in (string[])["sas", "sas?owner=", "sas?ownr=ike", "sas?owner=x", "sas/own?owner=file"])
            Assert.Equal("owner", (string?)(await _api.SendAsync("DELETE", path)).Body["field"]);
        Assert.Equal(1, (int)(await _api.SendAsync("DELETE", "sas?owner=ike")).Body["applied"]!);

        Assert.Empty(await _api.Http.ListAsync("sas?owner=ike"));
        Assert.Contains("static", await _api.Http.ListAsync("sas?owner=rest"));
    }

    [Fact]
    public async Task A_patch_changes_the_ends_and_nothing_else()
    {
        JsonNode sa = AnSa($$"""
            'id': 'mobile', 'spi': 6001, 'sequence': 77, {{Cbc}}, 'dscp': 8, 'esn': true, 'tfc': {'padTo': 500},
            'integrity': {'algorithm': 'hmac-sha1-96', 'key': '{{Key}}'}, 'lifetime': {'hard': {'packets': 9} }
            """);
        string before = (await _api.Http.PutAsync("sas", sa)).Tag!;

        Reply moved = await _api.SendAsync("PATCH", "sas/mobile",
            Json("{'destination': '198.18.128.9', 'udp': {'destinationPort': 40000}}"));

        Assert.Equal("198.18.128.9 4500 40000 77", $"{moved.Body["destination"]} {moved.Body["udp"]!["sourcePort"]} "
            + $"{moved.Body["udp"]!["destinationPort"]} {moved.Body["lastSequence"]}");
        JsonNode back = Json("{'destination': '198.18.128.1', 'udp': false}");
        Assert.Equal(412, (await _api.Http.AskAsync("PATCH", "sas/mobile", back, $"If-Match: {before}")).Status);
        // The tag follows every setting, and the keys.
        Assert.Equal(before, (await _api.SendAsync("PATCH", "sas/mobile", back)).Tag);
        Assert.Equal(404, (await _api.SendAsync("PATCH", "sas/absent", back)).Status);
        foreach (string wrong in (string[])["{'spi': 1}", "{'udp': 7}", "{'source': '2001:db8::1'}"])
            Assert.Equal(400, (await _api.SendAsync("PATCH", "sas/mobile", Json(wrong))).Status);
    }

    [Fact]
    public async Task A_tenant_reaches_no_further_by_these_routes()
    {
        const string Own = "'id': null, 'local': ['198.18.0.128/25'], 'connection': 'b'";
        using HttpClient tenant = tls.As("b");
        await _api.Http.PutAsync("sas", AnSa("'id': 'others', 'spi': 7001"));

        Assert.Equal(0, (int)(await tenant.AskAsync("DELETE", "sas?owner=rest")).Body["applied"]!);
        Assert.Equal(403, (await tenant.AskAsync("POST", "spis")).Status);
        Assert.Equal(404, (await tenant.AskAsync("PATCH", "sas/others", "{}")).Status);
        Assert.Equal(403, (await tenant.AskAsync("PUT", "ike/sessions/x", "{}")).Status);
        Assert.Equal(403, (await tenant.AskAsync("PUT", "policies/b?owner=ike", APolicy(Own))).Status);
        Assert.Equal(403, (await tenant.AskAsync("PUT", "policies/ike-b", APolicy(Own))).Status);
        await _api.SendAsync("PUT", "policies/ike-b-held?owner=ike", APolicy(Own).With("'action': 'discard'"));
        Assert.Equal(403, (await tenant.AskAsync("DELETE", "policies/ike-b-held")).Status);
        Assert.Equal(403, (await tenant.AskAsync("GET", "ike/holds")).Status);
        Assert.Equal(403, (await tenant.AskAsync("POST", "ike/holds/release", Json("{'all': true}"))).Status);
        Assert.Equal(204, (await _api.SendAsync("DELETE", "policies/ike-b-held")).Status);
        Assert.Equal(403,
            (await tenant.AskAsync("PUT", "policies/b", APolicy(Own).With("'connection': 'ike-1'"))).Status);
        Assert.Equal(201, (await tenant.AskAsync("PUT", "policies/b", APolicy(Own))).Status);
    }
}

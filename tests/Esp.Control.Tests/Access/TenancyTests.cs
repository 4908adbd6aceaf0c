using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Esp.Control.Tests;

/// <summary>Tenant a has 198.18.0.0/25, through an authority of its own, and tenant b 198.18.0.128/25.</summary>
public sealed class TenancyTests(TlsGateway tls) : IClassFixture<TlsGateway>, IAsyncLifetime
{
    private const string OfA = "'local': ['198.18.0.0/25']", OfB = "'local': ['198.18.0.128/25']";
    private const string Inbound = "'direction': 'in', 'source': '198.18.128.1', 'destination': '198.18.1.1'";

    private readonly HttpClient _a = tls.As("a"), _b = tls.As("b"), _admin = tls.Admin.Http;

    public async ValueTask InitializeAsync()
    {
        await _a.PutAsync("policies", APolicy($"'id': 'a', 'connection': 'a', {OfA}"));
        await _a.PutAsync("sas", AnSa($"'id': 'a-in', 'connection': 'a', 'spi': 1001, {Inbound}"));
        await _b.PutAsync("policies", APolicy($"'id': 'secret', 'connection': 'secret', {OfB}"));
        await _b.PutAsync("sas", AnSa($"'id': 'secret-in', 'connection': 'secret', 'spi': 2001, {Inbound}"));
        await _b.PutAsync("sas", AnSa("'id': 'secret-out', 'connection': 'secret', 'spi': 2002"));
        await _admin.PutAsync("policies",
            APolicy("'id': 'secret-wide', 'connection': 'wide', 'remote': ['198.19.7.0/24']"));
        await _admin.PutAsync("policies", APolicy("'id': 'secret-rest', 'action': 'discard', 'priority': 9000"));
        await _admin.PutAsync("sas", AnSa("'id': 'secret-waiting', 'connection': 'waiting', 'spi': 3001"));
    }

    public ValueTask DisposeAsync()
    {
        _a.Dispose();
        _b.Dispose();
        return ValueTask.CompletedTask;
    }

    [Fact]
    public async Task What_is_anothers_is_as_good_as_absent()
    {
        Assert.Equal(["a"], await _a.ListAsync("policies"));
        Assert.Equal(["a-in"], await _a.ListAsync("sas"));
        Assert.Null((await _a.AskAsync("GET", "sas?limit=1")).Body["next"]);
        foreach (string method in new[] { "GET", "DELETE" })
            Assert.Equal(await _a.AskAsync(method, "sas/absent"), await _a.AskAsync(method, "sas/secret-in"));
        Assert.Equal(200, (await _a.AskAsync("POST", "transactions",
            Json("{'changes': [{'op': 'delete', 'kind': 'sas', 'id': 'secret-in'}]}"))).Status);
        Assert.Contains("secret-in", await _b.ListAsync("sas"));
        foreach (string route in new[] { "counters", "ports", "audit", "events?changes=true" })
            Assert.Equal(403, (await _a.AskAsync("GET", route)).Status);
    }

    [Theory]
    [InlineData("policies/x", "'local': ['198.18.0.0/24']", 403, "local")]
    [InlineData("policies/secret", "", 403, "id")]
    [InlineData("policies/x", "'connection': 'secret'", 403, "connection")]
    [InlineData("policies/x", "'connection': 'waiting'", 403, "connection")]
    [InlineData("policies/x", "'action': 'bypass', 'connection': null", 403, "action")]
    [InlineData("policies/x", "'priority': 0", 403, "priority")]
    [InlineData("policies/x", "'remote': ['198.19.0.0/16']", 403, "priority")]
    [InlineData("policies/a", "'connection': 'other'", 409, "id")]
    [InlineData("sas/secret-out", "", 403, "id")]
    [InlineData("sas/x", "'connection': 'secret'", 403, "connection")]
    [InlineData("sas/x", "'connection': 'future'", 403, "connection")]
    [InlineData("sas/x", $"{Inbound}, 'spi': 2001", 409, "spi")]
    [InlineData("sas/x", $"{Inbound}, 'spi': 2001, 'lookup': 'spi-destination-source'", 409, "spi")]
    [InlineData("sas/x", "'spi': 2002", 409, "spi")]
    [InlineData("sas/x", "'spi': 2002, 'destination': '198.18.128.9', 'preserve': 'destination'", 409, "spi")]
    [InlineData("sas/x", "'spi': 2002, 'source': '198.18.0.2', 'destination': '198.19.0.9', 'mode': 'transport'",
        409, "spi")]
    [InlineData("sas/x", "'source': '198.18.0.130'", 403, "source")]
    [InlineData("sas/x", "'direction': 'in', 'destination': '198.18.0.130'", 403, "destination")]
    [InlineData("sas/x", $"{Inbound}, 'mode': 'transport'", 403, "destination")]
    [InlineData("sas/x", "'destination': '233.252.0.1'", 403, "destination")]
    [InlineData("sas/x", $"{Inbound}, 'udp': {{'destinationPort': 500}}", 403, "udp.destinationPort")]
    [InlineData("routes/x", "'to': '198.18.0.128/26', 'via': '198.18.0.2'", 403, "to")]
    [InlineData("routes/x", "'to': '198.18.0.64/26', 'via': '198.18.0.130'", 403, "via")]
    [InlineData("routes/x", "'to': '198.18.0.64/26', 'via': '198.18.1.2'", 403, "via")]
    [InlineData("neighbors/x", "'address': '198.18.0.2', 'mac': '02:00:00:00:00:02'", 403, "address")]
    public async Task A_tenant_cannot_reach_beyond_its_blocks(string path, string changes, int status, string field)
    {
        JsonNode entry = path[0] switch
        {
            'p' => APolicy($"'id': null, 'connection': 'a', {OfA}"),
            's' => AnSa("'id': null, 'connection': 'a'"),
            _ => new JsonObject(),
        };
        Reply reply = await _a.AskAsync("PUT", path, entry.With(changes));
        Assert.Equal((status, field), (reply.Status, (string?)reply.Body["field"]));
        Assert.DoesNotContain("secret", reply.Text);
        JsonNode record = tls.Records().Last();
        Assert.Equal(("refusal", $"PUT /v1/{path}", "tenant"),
            ((string?)record["event"], (string?)record["request"], (string?)record["who"]!["role"]));
    }

    [Theory]
    [InlineData("routes", "'via': '{0}'", "198.18.1.1 198.18.1.2 198.18.0.200 198.19.9.9 2001:db8::2")]
    [InlineData("routes", "'via': '198.18.0.2', 'port': '{0}'", "wan nonesuch")]
    [InlineData("routes", "'port': '{0}'", "wan nonesuch")]
    [InlineData("neighbors", "'to': null, 'address': '{0}'", "198.18.1.1 198.18.1.2 198.19.9.9")]
    [InlineData("neighbors", "'to': null, 'address': '198.18.0.2', 'port': '{0}'", "wan nonesuch")]
    public async Task A_refusal_is_the_same_whether_or_not_a_port_or_its_network_was_guessed(
        string kind, string members, string guesses)
    {
        HashSet<Reply> alone = [], inTransaction = [];
        foreach (string guess in guesses.Split(' '))
        {
            JsonNode entry = Json("{'to': '198.18.0.64/26'}").With(members.Replace("{0}", guess));
            alone.Add(await _a.AskAsync("PUT", $"{kind}/x", entry));
            inTransaction.Add(await _a.AskAsync("POST", "transactions",
                Json($"{{'changes': [{{'op': 'put', 'kind': '{kind}', 'value': {entry}}}]}}")));
        }
        Assert.All([Assert.Single(alone), Assert.Single(inTransaction)], reply =>
        {
            Assert.Equal(403, reply.Status);
            Assert.DoesNotMatch(@"\b(lan|wan|198|2001)\b", reply.Text);
        });
    }

    [Theory]
    [InlineData("port wan: the FPGA core was reset, or another driver has taken it", true)]
    [InlineData("no answer from 198.18.1.7:2379.", true)]
    [InlineData("the dataplane has no memory left for its tables", false)]
    public void A_failure_that_names_a_port_or_an_address_is_not_spelled_out_to_a_tenant(string message, bool isHidden)
    {
        var tenant = new TenantPorts(Grant.Parse(";"), Accepted(AGateway()).Settings.Ports);
        Assert.Equal(isHidden, tenant.Describe(new FailureException(message)) != message);
    }

    [Fact]
    public async Task A_tenant_is_warned_of_a_key_in_both_directions_only_if_both_SAs_are_its_own()
    {
        // Every sample has the same key, and the other tenant sends under SPI 2002.
        Reply beside = await _a.PutAsync("sas", AnSa($"'id': 'x', 'connection': 'a', 'spi': 2002, {Inbound}"));
        Reply own = await _a.PutAsync("sas", AnSa("'id': 'x', 'connection': 'a', 'spi': 1001"));
        Assert.Equal(204, (await _a.AskAsync("DELETE", "sas/x")).Status);
        Assert.Null(beside.Body["warnings"]);
        Assert.Contains("\"x\" and \"a-in\"", (string?)own.Body["warnings"]![0]);
    }

    [Fact]
    public async Task A_name_or_an_SPI_taken_beforehand_does_not_catch_what_an_administrator_adds()
    {
        Assert.Equal(409, (await _admin.AskAsync("PUT", "policies/p", APolicy($"'connection': 'a', {OfB}"))).Status);
        Assert.Equal(409,
            (await _admin.AskAsync("PUT", "policies/p", APolicy($"'connection': 'a', 'priority': 99, {OfA}"))).Status);
        Assert.Equal(409, (await _admin.AskAsync("PUT", "sas/a",
            AnSa($"{Inbound}, 'spi': 1001, 'lookup': 'spi-destination'"))).Status);
    }

    [Fact]
    public async Task A_change_is_recorded_with_who_made_it()
    {
        await _a.PutAsync("routes", Json("{'id': 'inner', 'to': '198.18.0.64/26', 'via': '198.18.0.2'}"));
        JsonNode record = tls.Records().Last();
        SameJson("[{'op': 'put', 'kind': 'routes', 'id': 'inner'}]", record["changes"]);
        Assert.Contains("CN = a", (string?)record["who"]!["subject"]);
        Assert.Empty(await _b.ListAsync("routes"));
        Assert.Equal(204, (await _admin.AskAsync("DELETE", "routes/inner")).Status);
        Assert.Equal(Environment.ProcessId, (int)tls.Records().Last()["who"]!["pid"]!);
    }

    [Fact]
    public async Task A_tenant_gets_only_its_own_events()
    {
        const string Brief = "'lifetime': {'hard': {'seconds': 1}}";
        using var events = new StreamReader(await _a.GetStreamAsync("events", Cancel));
        using StreamReader all = await tls.Admin.SubscribeAsync();
        await _b.PutAsync("sas", AnSa($"'id': 'secret-brief', 'connection': 'secret', 'spi': 2003, {Brief}"));
        Assert.Contains("secret-brief", await NextAsync(all));
        await _a.PutAsync("sas", AnSa($"'id': 'brief', 'connection': 'a', 'spi': 1003, {Brief}"));
        Assert.Contains("\"sa\":\"brief\"", await NextAsync(events));
        Assert.Equal(204, (await _a.AskAsync("DELETE", "sas/brief")).Status);
    }

    [Fact]
    public async Task A_monitor_reads_and_cannot_write()
    {
        using HttpClient noc = tls.As("noc");
        Assert.Equal(await _admin.ListAsync("sas"), await noc.ListAsync("sas"));
        Assert.Equal(200, (await noc.AskAsync("GET", "counters")).Status);
        Assert.Equal(403, (await noc.AskAsync("DELETE", "sas/a-in")).Status);
        Assert.Equal(403, (await noc.AskAsync("PUT", "audit", Json("{'enabled': false}"))).Status);
    }

    [Theory]
    [InlineData(null)]
    [InlineData("stranger")]
    public async Task Without_a_valid_certificate_there_is_no_connection(string? name)
    {
        int before = Handshakes();
        using HttpClient client = tls.As(name);
        await Assert.ThrowsAsync<HttpRequestException>(() => client.AskAsync("GET", "health"));
        await EspProcess.UntilAsync(() => Handshakes() > before);

        int Handshakes() => tls.Records().Count(record => (string?)record["request"] == "handshake");
    }

    [Fact]
    public async Task A_certificate_that_only_our_own_validator_takes_gets_no_connection()
    {
        // It names another key as its issuer's. Our validator goes by the signature alone, and OpenSSL does not.
        using var issuer = X509Certificate2.CreateFromPemFile(tls.Scratch["ca.crt"], tls.Scratch["ca.key"]);
        using X509Certificate2 model = X509CertificateLoader.LoadCertificateFromFile(tls.Scratch["b.crt"]);
        var request = new CertificateRequest(model.SubjectName, model.PublicKey, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(X509AuthorityKeyIdentifierExtension.CreateFromSubjectKeyIdentifier([1, 2]));
        using X509Certificate2 disputed = request.Create(issuer, model.NotBefore, model.NotAfter, [7]);
        File.WriteAllText(tls.Scratch["disputed.crt"], disputed.ExportCertificatePem());
        File.Copy(tls.Scratch["b.key"], tls.Scratch["disputed.key"]);
        await TlsGateway.CertAsync("verify", "--anchor", tls.Scratch["ca.crt"], tls.Scratch["disputed.crt"]);

        using HttpClient client = tls.As("disputed");
        await Assert.ThrowsAsync<HttpRequestException>(() => client.AskAsync("GET", "health"));
        await EspProcess.UntilAsync(() => tls.Records().Any(record => $"{record["detail"]}".Contains("X.509 library")));
    }

    [Fact]
    public async Task Revocation_ends_open_connections_and_a_broken_list_admits_nobody()
    {
        using HttpClient leaver = tls.As("leaver");
        using var events = new StreamReader(await leaver.GetStreamAsync("events", Cancel));
        Assert.Equal(200, (await leaver.AskAsync("GET", "health")).Status);
        string crl = tls.Scratch["ca.crl"];
        await TlsGateway.CertAsync(
            "revoke", "--issuer", tls.Scratch["ca.crt"], "--crl", crl, tls.Scratch["leaver.crt"]);
        Assert.Contains("is revoked", (await leaver.AskAsync("GET", "health")).Text);
        Assert.Null(await NextAsync(events));

        File.Move(crl, crl + ".aside");
        Assert.Equal(403, (await _a.AskAsync("GET", "health")).Status);
        File.Move(crl + ".aside", crl);
        Assert.Equal(200, (await _a.AskAsync("GET", "health")).Status);
    }

    [Fact]
    public async Task A_tenant_makes_a_connection_with_one_command_and_only_once()
    {
        File.WriteAllText(tls.Scratch["password"], "open sesame");
        string[] options = ["--api", $"{tls.Url}", "--cert", tls.Scratch["b.crt"], "--ca", tls.Scratch["ca.crt"],
            "--password-file", tls.Scratch["password"], "--local", "198.18.0.128/25", "--remote", "198.19.3.0/24",
            "--local-address", "198.18.1.1", "--remote-address", "198.18.128.1"];
        Ending first = await EspProcess.RunAsync(["connection", "create", "hq", tls.Scratch["1.p7m"], .. options]);
        Assert.True(first.Status == 0, first.Errors);
        Assert.Contains("hq-out", await _b.ListAsync("sas"));
        Assert.Equal(new Ending(1, "", "esp: the gateway has a connection \"hq\" already\n"),
            await EspProcess.RunAsync(["connection", "create", "hq", tls.Scratch["2.p7m"], .. options]));
        Assert.Equal([tls.Scratch["1.p7m"]], Directory.GetFiles(tls.Scratch.Folder, "*.p7m"));
    }

    [Fact]
    public async Task A_new_connection_does_not_join_one_whose_entries_have_other_ids()
    {
        File.WriteAllText(tls.Scratch["password"], "open sesame");
        string[] before = await _admin.ListAsync("sas");
        foreach (string name in new[] { "wide", "waiting" })
        {
            Assert.Equal(new Ending(1, "", $"esp: the gateway has a connection \"{name}\" already\n"),
                await EspProcess.RunAsync("connection", "create", name, tls.Scratch["3.p7m"],
                    "--config", tls.Scratch["esp.json"], "--password-file", tls.Scratch["password"],
                    "--local", "198.18.0.0/24", "--remote", "198.19.4.0/24",
                    "--local-address", "198.18.1.1", "--remote-address", "198.18.128.1"));
        }
        Assert.Equal(before, await _admin.ListAsync("sas"));
    }

    [Fact]
    public async Task The_SAs_of_an_administrators_policy_are_locked_with_it()
    {
        await _admin.PutAsync("policies", APolicy($"'id': 'laid', 'connection': 'laid', 'priority': 99, {OfB}"));
        await _admin.PutAsync("sas", AnSa("'id': 'laid', 'connection': 'laid', 'spi': 4001"));
        Assert.Equal(200, (await _b.AskAsync("GET", "sas/laid")).Status);
        Assert.Equal(403, (await _b.AskAsync("DELETE", "sas/laid")).Status);
        Assert.Equal("id", await RefusedAsync("sas/laid", AnSa("'id': null, 'connection': 'secret', 'spi': 4002")));
        Assert.Equal("connection", await RefusedAsync("sas/x", AnSa("'id': null, 'connection': 'laid', 'spi': 4002")));
    }

    [Fact]
    public async Task An_SA_that_follows_the_inner_destination_reaches_no_others_group_or_SPI()
    {
        JsonNode policy = APolicy($"'id': 'group', 'connection': 'group', {OfB}, 'remote': ['233.252.0.0/24']");
        JsonNode sa = AnSa("'id': 'group', 'connection': 'group', 'spi': 5001, 'source': '198.18.0.130'");
        await _b.PutAsync("policies", policy);
        await _b.PutAsync("sas", sa);
        Assert.Equal("mode", await RefusedAsync("sas/group", sa.With("'mode': 'transport'")));
        Assert.Equal("preserve", await RefusedAsync("sas/group", sa.With("'mode': null, 'preserve': 'both'")));
        await _b.PutAsync("policies", policy.With("'remote': ['198.19.9.0/24']"));
        await _b.PutAsync("sas", sa);
        Assert.Equal("remote", await RefusedAsync("policies/group", policy.With("'remote': ['224.0.0.0/3']")));
        Assert.Equal(409,
            (await _admin.AskAsync("PUT", "sas/a", AnSa("'spi': 5001, 'destination': '198.19.9.1'"))).Status);
    }

    [Fact]
    public async Task A_certificate_that_expires_is_refused_on_an_open_connection()
    {
        using var issuer = X509Certificate2.CreateFromPemFile(tls.Scratch["ca.crt"], tls.Scratch["ca.key"]);
        using X509Certificate2 model = X509CertificateLoader.LoadCertificateFromFile(tls.Scratch["b.crt"]);
        var request = new CertificateRequest(model.SubjectName, model.PublicKey, HashAlgorithmName.SHA256);
        foreach (X509Extension extension in model.Extensions)
            request.CertificateExtensions.Add(extension);
        File.Copy(tls.Scratch["b.key"], tls.Scratch["brief.key"]);

        // On a slow machine it may expire before the handshake, and the next one lasts longer.
        for (int seconds = 2; ; seconds *= 2)
        {
            DateTimeOffset end = DateTimeOffset.UtcNow.AddSeconds(seconds);
            using X509Certificate2 brief = request.Create(issuer, issuer.NotBefore, end, [1]);
            File.WriteAllText(tls.Scratch["brief.crt"], brief.ExportCertificatePem());
            using HttpClient client = tls.As("brief");
            Reply reply;
            try
            {
                reply = await client.AskAsync("GET", "health");
            }
            catch (HttpRequestException) when (seconds < 16)
            {
                continue;
            }
            for (; reply.Status == 200; reply = await client.AskAsync("GET", "health"))
            {
                Assert.True(DateTimeOffset.UtcNow < end + EspProcess.Patience, "it never expired");
                await Task.Delay(50, Cancel);
            }
            Assert.Equal(403, reply.Status);
            Assert.Contains("expired", reply.Text);
            return;
        }
    }

    /// <summary>The field for which tenant b may not put the entry.</summary>
    private async Task<string?> RefusedAsync(string path, JsonNode entry)
    {
        Reply reply = await _b.AskAsync("PUT", path, entry);
        Assert.Equal(403, reply.Status);
        return (string?)reply.Body["field"];
    }

    /// <summary>Null at the end of the stream.</summary>
    private static async Task<string?> NextAsync(StreamReader events)
    {
        string? line;
        do
            line = await events.ReadLineAsync(Cancel).AsTask().WaitAsync(EspProcess.Patience, Cancel);
        while (line is "" or [':', ..]);
        return line;
    }
}

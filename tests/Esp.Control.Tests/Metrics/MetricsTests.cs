namespace Esp.Control.Tests;

/// <summary>What each client of the TLS listener sees.</summary>
public sealed class MetricsTests(TlsGateway tls) : IClassFixture<TlsGateway>, IAsyncLifetime
{
    private readonly HttpClient _a = tls.As("a"), _noc = tls.As("noc");

    public async ValueTask InitializeAsync()
    {
        await _a.PutAsync("policies", APolicy("'id': 'a', 'connection': 'a', 'local': ['198.18.0.0/25']"));
        await _a.PutAsync("sas", AnSa("'id': 'own', 'connection': 'a'"));
        await tls.Admin.Http.PutAsync("sas", AnSa("'id': 'another', 'connection': 'other', 'spi': 2001"));
    }

    public ValueTask DisposeAsync()
    {
        _a.Dispose();
        _noc.Dispose();
        return ValueTask.CompletedTask;
    }

    [Fact]
    public async Task A_tenant_gets_only_its_own_SAs()
    {
        string[] samples = [.. (await _a.AskAsync("GET", "/metrics")).Text.TrimEnd().Split('\n')
            .Where(line => line[0] != '#')];
        Assert.Equal("esp_sas_omitted 0", samples[0]);
        Assert.NotEmpty(samples[1..]);
        Assert.All(samples[1..], sample => Assert.Matches("^esp_sa_[a-z_]+{sa=\"own\",", sample));
        Assert.Equal(403, (await _a.AskAsync("GET", "top")).Status);
    }

    [Fact]
    public async Task A_monitor_gets_all()
    {
        string page = (await _noc.AskAsync("GET", "/metrics")).Text;
        Assert.All(["sa=\"own\"", "sa=\"another\"", "port=\"wan\""], (string label) => Assert.Contains(label, page));
    }

    [Fact]
    public async Task The_commands_work_over_TLS_within_the_certificates_rights()
    {
        Assert.Equal(["own"], Json((await RunAsync("a", "sa list --json")).Output)["items"]!.AsArray()
            .Select(sa => (string?)sa!["id"]));
        Assert.Equal(new Ending(1, "", "esp: there is no SA \"another\"\n"), await RunAsync("a", "sa delete another"));
        Assert.Equal(new Ending(1, "", "esp: a monitor may only read\n"), await RunAsync("noc", "sa delete another"));
        Assert.Contains("2 SAs", (await RunAsync("noc", "top --interval 0.1")).Output);
    }

    [Fact]
    public async Task Another_sites_page_changes_nothing_through_a_browsers_certificate() =>
        Assert.Equal(403, (await _a.AskAsync("POST", "transactions", Json("{'changes': []}"),
            "Sec-Fetch-Site: cross-site")).Status);

    [Theory]
    [InlineData("'listen': 'https://127.0.0.1:9464'", "metrics.listen", "http://ADDRESS:PORT")]
    [InlineData("'listen': 'http://127.0.0.1'", "metrics.listen", "http://ADDRESS:PORT")]
    [InlineData("'maxSas': -1", "metrics.maxSas", "from 0 to 100000")]
    public void A_wrong_setting_is_refused(string setting, string field, string cause) =>
        Refused(AGateway($"'metrics': {{{setting}}}"), field, cause);

    private Task<Ending> RunAsync(string client, string line) => EspProcess.RunAsync([.. line.Split(' '),
        "--api", $"{tls.Url}", "--ca", tls.Scratch["ca.crt"], "--cert", tls.Scratch[$"{client}.crt"]]);
}

using System.Net;
using System.Net.Sockets;

namespace Esp.Control.Tests;

/// <summary>A gateway on TLS at the loopback address, and certificates made as an operator would make them.</summary>
public sealed class TlsGateway : IAsyncLifetime
{
    internal Scratch Scratch { get; } = new();

    internal RunningGateway Admin { get; private set; } = null!;

    internal Uri Url { get; private set; } = null!;

    public async ValueTask InitializeAsync()
    {
        await CertAsync("issue", "--ca", "--out", Scratch["ca.crt"]);
        await Task.WhenAll(
            CertAsync("revoke", "--issuer", Scratch["ca.crt"], "--crl", Scratch["ca.crl"]),
            CertAsync("issue", "--ca", "--out", Scratch["stranger.crt"]),
            IssueAsync("gateway", "ca", "--server", "127.0.0.1"),
            IssueAsync("a-ca", "ca", "--ca", "--ip", "198.18.0.0/25"),
            IssueAsync("b", "ca", "--ip", "198.18.0.128/25"),
            IssueAsync("leaver", "ca", "--ip", "198.19.200.0/24"),
            IssueAsync("noc", "ca", "--role", "monitor", "--ip", "0.0.0.0/0,::/0"));
        await IssueAsync("a", "a-ca", "--ip", "198.18.0.0/25");
        using (var probe = new TcpListener(IPAddress.Loopback, 0))
        {
            probe.Start();
            Url = new Uri($"https://{probe.LocalEndpoint}");
        }
        Admin = await RunningGateway.StartAsync(Scratch.Write("esp.json", AGateway($$"""
            'api': {'listen': ['unix:api.sock', '{{Url}}'],
                    'tls': {'certificate': 'gateway.crt', 'clientAuthorities': ['ca.crt'], 'crls': ['ca.crl']} }
            """)));
    }

    public ValueTask DisposeAsync()
    {
        Admin?.Dispose();
        Scratch.Dispose();
        return ValueTask.CompletedTask;
    }

    internal async Task RestartAsync()
    {
        Admin.Dispose();
        Admin = await RunningGateway.StartAsync(Scratch["esp.json"]);
    }

    internal static async Task CertAsync(params string[] arguments)
    {
        Ending ending = await EspProcess.RunAsync(["cert", .. arguments]);
        Assert.True(ending.Status == 0, ending.Errors);
    }

    /// <summary>Null shows no certificate.</summary>
    internal HttpClient As(string? name)
    {
        var policy = TlsIdentity.OfflinePolicy();
        policy.CustomTrustStore.Add(TlsIdentity.Native(CertificateFiles.Certificates(Scratch["ca.crt"])[0]));
        var handler = new SocketsHttpHandler { UseProxy = false, SslOptions = { CertificateChainPolicy = policy } };
        handler.SslOptions.ClientCertificateContext =
            name is null ? null : TlsIdentity.Load(Scratch[$"{name}.crt"], Scratch[$"{name}.key"]);
        return new HttpClient(handler) { BaseAddress = new Uri(Url, "/v1/") };
    }

    internal IEnumerable<JsonNode> Records() =>
        File.ReadLines(Scratch["state/audit-changes.jsonl"]).Select(line => JsonNode.Parse(line)!);

    private Task IssueAsync(string name, string issuer, params string[] options) =>
        CertAsync(["issue", "--issuer", Scratch[$"{issuer}.crt"], "--out", Scratch[$"{name}.crt"], .. options]);
}

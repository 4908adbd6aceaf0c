using System.Net;
using System.Net.Security;
using System.Net.Sockets;
using System.Security.Cryptography.X509Certificates;
using System.Text;

namespace Esp.Certificates.Tests;

public sealed class TlsTests : IDisposable
{
    private readonly Workspace _here = new();
    private readonly TcpListener _listener = new(IPAddress.Loopback, 0);

    private static CancellationToken Cancel => TestContext.Current.CancellationToken;

    public void Dispose()
    {
        _listener.Dispose();
        _here.Dispose();
    }

    [Fact]
    public async Task Three_commands_give_mutual_TLS_with_curl_OpenSSL_and_SslStream()
    {
        const string Expected = "CN = acme, role = tenant: 198.18.0.0/16";
        _here.Esp("cert issue --ca --out ca.crt").Succeeds();
        _here.Esp("cert issue --issuer ca.crt --server gw.example.net,127.0.0.1 --out gw.crt").Succeeds();
        _here.Esp("cert issue --issuer ca.crt --ip 198.18.0.0/16 --out acme.crt").Succeeds();
        _listener.Start();
        Task server = Task.Run(() => ServeAsync(clients: 3), Cancel);

        string end = $"{_listener.LocalEndpoint}";
        Assert.Equal(Expected, _here.Run("curl", "-sS", "--noproxy", "*", "--cacert", "ca.crt", "--cert", "acme.crt",
            "--key", "acme.key", $"https://{end}/").Succeeds());
        Assert.EndsWith(Expected, _here.Run("sh", "-c", $"echo | openssl s_client -quiet -connect {end} "
            + "-CAfile ca.crt -x509_strict -verify_return_error -verify_hostname gw.example.net "
            + "-cert acme.crt -key acme.key").Succeeds());

        using var client = new TcpClient();
        await client.ConnectAsync((IPEndPoint)_listener.LocalEndpoint, Cancel);
        await using var tls = new SslStream(client.GetStream());
        await tls.AuthenticateAsClientAsync(new SslClientAuthenticationOptions
        {
            TargetHost = "gw.example.net",
            ClientCertificates = [Identity("acme")],
            CertificateChainPolicy = Trust(),
        }, Cancel);
        await tls.WriteAsync("\n"u8.ToArray(), Cancel);
        Assert.EndsWith(Expected, await new StreamReader(tls).ReadToEndAsync(Cancel));
        await server;
    }

    private X509Certificate2 Identity(string name) =>
        X509Certificate2.CreateFromPemFile(_here[$"{name}.crt"], _here[$"{name}.key"]);

    private X509ChainPolicy Trust() => new()
    {
        TrustMode = X509ChainTrustMode.CustomRootTrust,
        CustomTrustStore = { X509CertificateLoader.LoadCertificateFromFile(_here["ca.crt"]) },
        RevocationMode = X509RevocationMode.NoCheck,
        DisableCertificateDownloads = true,
    };

    private async Task ServeAsync(int clients)
    {
        for (int i = 0; i < clients; i++)
        {
            using TcpClient client = await _listener.AcceptTcpClientAsync(Cancel);
            await using var tls = new SslStream(client.GetStream());
            await tls.AuthenticateAsServerAsync(new SslServerAuthenticationOptions
            {
                ServerCertificate = Identity("gw"),
                ClientCertificateRequired = true,
                CertificateChainPolicy = Trust(),
            }, Cancel);
            await new StreamReader(tls).ReadLineAsync(Cancel);
            Verdict verdict = PathValidator.Validate(Certificate.Read(tls.RemoteCertificate!.GetRawCertData()), [],
                Certificate.ReadAll(_here.Read("ca.crt")), [], DateTimeOffset.UtcNow, CertificateUse.TlsClient);
            string body = verdict.IsValid ? $"{verdict.Holder.Subject}: {verdict.Holder.Resources}" : verdict.Reason;
            await tls.WriteAsync(Encoding.ASCII.GetBytes($"HTTP/1.0 200 OK\r\n\r\n{body}"), Cancel);
            await tls.ShutdownAsync();
        }
    }
}

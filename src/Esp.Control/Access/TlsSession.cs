using System.Net.Security;
using System.Security.Authentication;
using System.Security.Cryptography.X509Certificates;
using Esp.Certificates;
using Microsoft.AspNetCore.Connections;

namespace Esp.Control;

/// <summary>One TLS connection's client. Its chain is judged at the handshake, and again while it stays.</summary>
internal sealed class TlsSession(TrustFiles files, string? address)
{
    private readonly Lock _lock = new();
    private Certificate[] _chain = [];
    private (Trust Trust, long Second, Caller? Caller, string? Fault) _verdict;

    /// <summary>What the client claims, which is true only if <see cref="Judge"/> says so.</summary>
    public Identity Identity { get; private set; } = new("tls") { Address = address };

    public static SslServerAuthenticationOptions Begin(ConnectionContext connection, TrustFiles files, ChangeLog log)
    {
        var session = new TlsSession(files, connection.RemoteEndPoint?.ToString());
        connection.Items[typeof(TlsSession)] = session;
        return new SslServerAuthenticationOptions
        {
            ServerCertificateContext = files.Identity(),
            ClientCertificateRequired = true,
            EnabledSslProtocols = SslProtocols.Tls12 | SslProtocols.Tls13,
            ApplicationProtocols = [SslApplicationProtocol.Http11],
            // A resumed session shows no chain.
            AllowTlsResume = false,
            AllowRenegotiation = false,
            CertificateChainPolicy = TlsIdentity.OfflinePolicy(),
            // The verdict that comes with the call was reached without the anchors, so it plays no part.
            RemoteCertificateValidationCallback = (_, leaf, chain, _) =>
            {
                string? fault = session.Take(leaf, chain) ?? session.Judge().Fault;
                if (fault is not null)
                    log.RefusedStranger(session.Identity, fault);
                return fault is null;
            },
        };
    }

    /// <summary>The client's rights now, or why it has none.</summary>
    public (Caller? Caller, string? Fault) Judge()
    {
        (Trust trust, DateTimeOffset now) = (files.Current(), DateTimeOffset.UtcNow);
        lock (_lock)
        {
            // Certificates and CRLs count time in seconds.
            if (!ReferenceEquals(trust, _verdict.Trust) || now.ToUnixTimeSeconds() != _verdict.Second)
            {
                Verdict verdict = trust.Fault is not null
                    ? Verdict.No("the gateway cannot read its authorities or revocation lists")
                    : PathValidator.Validate(
                        _chain[0], _chain[1..], trust.Anchors, trust.Crls, now, CertificateUse.TlsClient);
                if (verdict.IsValid && PlatformChain.Fault(verdict.Holder.Path, now) is { } fault)
                    verdict = Verdict.No(fault);
                _verdict = (trust, now.ToUnixTimeSeconds(), verdict.Holder is { } holder ? Admit(holder) : null,
                    verdict.Reason);
            }
            return (_verdict.Caller, _verdict.Fault);
        }
    }

    private Caller Admit(Holder holder) => new(Identity with { Role = holder.Role.Word() }, holder.Role,
        holder.Resources.IsAll && holder.Role != Role.Tenant ? null : new Grant(holder.Resources));

    private string? Take(X509Certificate? leaf, X509Chain? chain)
    {
        if (leaf is null)
            return "the client has shown no certificate";
        try
        {
            Certificate own = Certificate.Read(leaf.GetRawCertData());
            Identity = Identity with { Subject = $"{own.Subject}", Issuer = $"{own.Issuer}", Serial = own.Serial };
            _chain = [own, .. (chain?.ChainPolicy.ExtraStore ?? []).Select(each => Certificate.Read(each.RawData))
                .Where(each => !each.IsSameAs(own))];
            return null;
        }
        catch (InvalidDataException error)
        {
            return error.Message;
        }
    }
}

using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Esp.Certificates;

internal enum CertificateKind { Authority, Server, Client }

/// <summary>What a new certificate is to say.</summary>
internal sealed record Order(CertificateKind Kind, string Name, DateTimeOffset NotBefore, DateTimeOffset NotAfter)
{
    /// <summary>In canonical form, as from <see cref="Holding.Merge"/>.</summary>
    public IReadOnlyList<Holding> Holdings { get; init; } = [];

    public Role? Role { get; init; }

    /// <summary>A server's DNS names and addresses.</summary>
    public IReadOnlyList<string> Hosts { get; init; } = [];

    public int? PathLength { get; init; }

    public CertificateRequest ToRequest(ECDsa key, bool isRoot)
    {
        // The builder encodes the last attribute first.
        var subject = new X500DistinguishedNameBuilder();
        if (Role is { } role)
            subject.Add(DistinguishedName.RoleAttribute, role.Word());
        subject.AddCommonName(Name);
        var request = new CertificateRequest(subject.Build(), key, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(new X509SubjectKeyIdentifierExtension(request.PublicKey, critical: false));
        foreach (X509Extension extension in Constraints(isRoot).Concat(Contents(isRoot)))
            request.CertificateExtensions.Add(extension);
        return request;
    }

    private IEnumerable<X509Extension> Constraints(bool isRoot)
    {
        bool isAuthority = Kind == CertificateKind.Authority;
        yield return new X509BasicConstraintsExtension(isAuthority, PathLength is not null, PathLength ?? 0, true);
        yield return new X509KeyUsageExtension(isAuthority
            ? X509KeyUsageFlags.KeyCertSign | X509KeyUsageFlags.CrlSign
            : X509KeyUsageFlags.DigitalSignature, critical: true);

        // A tenant's authority is for clients only, or it could pose as the gateway to all who trust the root.
        if (!isAuthority || (!isRoot && Role < Certificates.Role.Admin))
        {
            string purpose = Kind == CertificateKind.Server ? PathRules.ServerPurpose : PathRules.ClientPurpose;
            yield return new X509EnhancedKeyUsageExtension([new Oid(purpose)], critical: false);
        }
    }

    private IEnumerable<X509Extension> Contents(bool isRoot)
    {
        if (Hosts.Count > 0)
        {
            var names = new SubjectAlternativeNameBuilder();
            foreach (string host in Hosts)
            {
                if (ResourceText.ParseAddress(host) is { } address)
                    names.AddIpAddress(address.ToIPAddress());
                else
                    names.AddDnsName(host);
            }
            yield return names.Build();
        }

        // RFC 3779 2.2.2 advises critical. The root is the exception, as TLS clients that lack the RFC must load it.
        if (Holdings.Any(holding => holding.Family.IsAddress))
            yield return new X509Extension(Extensions.Addresses, ResourceWriter.Addresses(Holdings), !isRoot);
        if (Holdings.Any(holding => !holding.Family.IsAddress))
            yield return new X509Extension(Extensions.Identifiers, ResourceWriter.Identifiers(Holdings), !isRoot);
    }
}

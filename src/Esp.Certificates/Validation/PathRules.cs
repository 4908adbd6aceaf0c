using System.Security.Cryptography.X509Certificates;

namespace Esp.Certificates;

/// <summary>Judges a path whose names and signatures link up (RFC 5280 6.1). The anchor keeps the rules too.</summary>
internal sealed class PathRules(IReadOnlyList<RevocationList> crls, DateTimeOffset time, CertificateUse use)
{
    public const string ServerPurpose = "1.3.6.1.5.5.7.3.1", ClientPurpose = "1.3.6.1.5.5.7.3.2";

    // Any policy is acceptable, so the policies need no processing as long as no constraint on them is understood.
    private static readonly string[] Understood =
    [
        Extensions.BasicConstraints, Extensions.KeyUsage, Extensions.Purposes, Extensions.AlternativeNames,
        Extensions.Policies, Extensions.Addresses, Extensions.Identifiers,
    ];

    public static string Show(DateTimeOffset time) => $"{time.UtcDateTime:s}Z";

    public Verdict Judge(Certificate[] path)
    {
        Delegation? held = null;
        for (int i = 0; i < path.Length; i++)
        {
            Certificate each = path[i];
            string? fault = OwnFault(each)
                ?? (i < path.Length - 1 ? AuthorityFault(each, path[(i + 1)..^1]) : LeafFault(each))
                ?? (i > 0 ? RevocationFault(each, path[i - 1]) : null)
                ?? held?.Fault(each.Holdings);
            if (fault is not null)
                return Verdict.No($"{each} {fault}");
            held = new Delegation(each, held);
        }

        // Each certificate can only lower the role, so a subordinate authority never grants more than it has.
        IpResources resources = held!.Addresses();
        Role role = Roles.Ceiling(path);
        return new(new Holder(resources, role == Role.Admin && !resources.IsAll ? Role.Tenant : role, path), null);
    }

    private string? OwnFault(Certificate certificate)
    {
        if (certificate.Flaw is { } flaw)
            return $"has resources that are not in canonical form: {flaw}";
        if (certificate.Extensions.Critical.Except(Understood).FirstOrDefault() is { } id)
            return $"has the unknown critical extension {id}";
        if (certificate.Subject.Roles.Any(word => Roles.Parse(word) is null))
            return "has a role other than admin, tenant or monitor";
        if (time < certificate.NotBefore)
            return $"is not valid before {Show(certificate.NotBefore)}";
        if (time > certificate.NotAfter)
            return $"expired at {Show(certificate.NotAfter)}";
        return use == CertificateUse.TlsClient && certificate.Purposes?.Contains(ClientPurpose) == false
            ? "is not for TLS clients, by its extended key usage"
            : null;
    }

    private string? LeafFault(Certificate leaf) =>
        use == CertificateUse.TlsClient && !leaf.Allows(X509KeyUsageFlags.DigitalSignature)
            ? "is not for TLS clients: its key usage lacks digitalSignature"
            : null;

    private static string? AuthorityFault(Certificate issuer, Certificate[] authoritiesBelow)
    {
        if (!issuer.IsAuthority)
            return "is not an authority, and so cannot issue certificates";
        if (!issuer.Allows(X509KeyUsageFlags.KeyCertSign))
            return "cannot issue certificates: its key usage lacks keyCertSign";

        // RFC 5280 4.2.1.9: a change of key under the same name does not count.
        return authoritiesBelow.Count(each => !each.IsSelfIssued) > issuer.PathLength
            ? $"has more authorities below it than its path length of {issuer.PathLength} allows"
            : null;
    }

    /// <summary>An issuer without a CRL has revoked nothing. One whose CRL cannot be trusted may have.</summary>
    private string? RevocationFault(Certificate certificate, Certificate issuer)
    {
        List<RevocationList> lists = [.. crls.Where(crl => crl.Issuer.Matches(issuer.Subject))];
        if (lists.Count == 0)
            return null;
        string unknown = $"cannot be checked: the CRL of {issuer}";
        lists.RemoveAll(crl => !crl.IsSignedBy(issuer));
        if (lists.Count == 0)
            return $"{unknown} has no valid signature by that issuer";
        if (!issuer.Allows(X509KeyUsageFlags.CrlSign))
            return $"{unknown} is signed by a key whose usage lacks cRLSign";
        if (lists.Any(crl => crl.Serials.Contains(certificate.Serial)))
            return $"is revoked (serial {certificate.Serial})";
        if (lists.Where(crl => crl.ThisUpdate <= time).MaxBy(crl => crl.ThisUpdate) is not { } newest)
            return $"{unknown} is not valid before {Show(lists.Min(crl => crl.ThisUpdate))}";
        return newest.NextUpdate < time ? $"{unknown} expired at {Show(newest.NextUpdate.Value)}" : null;
    }
}

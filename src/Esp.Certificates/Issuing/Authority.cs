using System.Formats.Asn1;
using System.Numerics;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Esp.Certificates;

/// <summary>Signs certificates and CRLs. A refusal is an <see cref="InvalidDataException"/> of one line.</summary>
internal sealed class Authority
{
    private readonly X509SignatureGenerator _signer;

    /// <summary>The authority's own certificate, with as many of those above it as are at hand; and its key.</summary>
    public Authority(IReadOnlyList<Certificate> certificates, AsymmetricAlgorithm key)
    {
        byte[] publicKey = key.ExportSubjectPublicKeyInfo();
        List<Certificate> chain =
        [
            certificates.FirstOrDefault(each => each.PublicKey.Span.SequenceEqual(publicKey))
                ?? throw new InvalidDataException("the private key does not belong to the issuer's certificate"),
        ];
        while (certificates.Except(chain).FirstOrDefault(each => each.Subject.Matches(chain[^1].Issuer)) is { } above)
            chain.Add(above);
        (Chain, _signer) = (chain, SigningKey.Signer(key));
        if (!Own.IsAuthority)
            throw new InvalidDataException($"{Own} is not an authority");
    }

    /// <summary>Its own certificate, and then upwards.</summary>
    public IReadOnlyList<Certificate> Chain { get; }

    public Certificate Own => Chain[0];

    private X500DistinguishedName Name => new(Own.Subject.Encoded.Span);

    public static Certificate IssueRoot(Order order, ECDsa key)
    {
        if (order.Holdings.Any(holding => holding.Blocks is null))
            throw new InvalidDataException("a root has no issuer to inherit from");
        CertificateRequest request = order.ToRequest(key, isRoot: true);
        return Sign(request, request.SubjectName, SigningKey.Signer(key), order.NotBefore, order.NotAfter);
    }

    /// <summary>Refuses what would not validate, or would grant less than it says. It ends with its issuer.</summary>
    public Certificate Issue(Order order, ECDsa key)
    {
        if (Fault(order) is { } fault)
            throw new InvalidDataException(fault);
        CertificateRequest request = order.ToRequest(key, isRoot: false);
        request.CertificateExtensions.Add(KeyIdentifier());
        DateTimeOffset notAfter = Chain.Select(each => each.NotAfter).Append(order.NotAfter).Min();
        return Sign(request, Name, _signer, order.NotBefore, notAfter);
    }

    /// <summary>The next CRL: all that the previous one lists, and <paramref name="serials"/>.</summary>
    public RevocationList Revoke(
        RevocationList? previous, IEnumerable<string> serials, DateTimeOffset now, DateTimeOffset nextUpdate)
    {
        if (!Own.Allows(X509KeyUsageFlags.CrlSign))
            throw new InvalidDataException($"the key usage of {Own} lacks cRLSign");
        if (nextUpdate <= now)
            throw new InvalidDataException($"{Own} expired at {PathRules.Show(Own.NotAfter)}");
        if (previous is not null && !(previous.Issuer.Matches(Own.Subject) && previous.IsSignedBy(Own)))
            throw new InvalidDataException($"the existing CRL was not signed by {Own}");
        BigInteger number = 0;
        CertificateRevocationListBuilder list = previous is null
            ? new()
            : Der.Guard("the CRL", () => CertificateRevocationListBuilder.Load(previous.Encoded.ToArray(), out number));
        foreach (string serial in serials.Distinct().Where(serial => previous?.Serials.Contains(serial) != true))
            list.AddEntry(new BigInteger(Convert.FromHexString(serial), true, true).ToByteArray(false, true), now);
        return RevocationList.Read(
            list.Build(Name, _signer, number + 1, nextUpdate, HashAlgorithmName.SHA256, KeyIdentifier(), now));
    }

    private static Certificate Sign(CertificateRequest request, X500DistinguishedName issuer,
        X509SignatureGenerator signer, DateTimeOffset notBefore, DateTimeOffset notAfter)
    {
        // Random, so that an authority needs no record of its serial numbers; positive, and always 16 bytes.
        byte[] serial = RandomNumberGenerator.GetBytes(16);
        serial[0] = (byte)((serial[0] & 0x3F) | 0x40);
        using X509Certificate2 made = request.Create(issuer, signer, notBefore, notAfter, serial);
        return Certificate.Read(made.RawDataMemory);
    }

    private string? Fault(Order order)
    {
        if (Chain.FirstOrDefault(each => each.NotAfter <= order.NotBefore) is { } expired)
            return $"{expired} expired at {PathRules.Show(expired.NotAfter)}";
        if (Own.Flaw is { } flaw)
            return $"{Own} has resources that are not in canonical form: {flaw}";
        if (!Own.Allows(X509KeyUsageFlags.KeyCertSign))
            return $"the key usage of {Own} lacks keyCertSign";
        if (order.Kind == CertificateKind.Authority && Chain.Where((each, below) => each.PathLength <= below).Any())
            return $"a path length constraint allows no authority below {Own}";
        if (order.Kind == CertificateKind.Server && Own.Purposes?.Contains(PathRules.ServerPurpose) == false)
            return $"{Own} may issue only client certificates";
        if (order.Role > Roles.Ceiling(Chain))
            return $"{Own} may grant no role above {Roles.Ceiling(Chain).Word()}";

        // What is inherited from a certificate that is not at hand is left to validation.
        Delegation held = Chain.Reverse().Aggregate(null, (Delegation? above, Certificate each) => new(each, above))!;
        return held.Fault(order.Holdings.Where(holding => !held.IsUnknown(holding.Family))) is { } fault
            ? $"the new certificate {fault}"
            : null;
    }

    private X509AuthorityKeyIdentifierExtension KeyIdentifier() => Own.Extensions[Extensions.KeyId] is { } id
        ? X509AuthorityKeyIdentifierExtension.CreateFromSubjectKeyIdentifier(
            Der.Guard("the issuer's key identifier", () => AsnDecoder.ReadOctetString(id, AsnEncodingRules.DER, out _)))
        : X509AuthorityKeyIdentifierExtension.CreateFromSubjectKeyIdentifier(
            new X509SubjectKeyIdentifierExtension(_signer.PublicKey, critical: false));
}

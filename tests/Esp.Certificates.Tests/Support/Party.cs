using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Esp.Certificates.Tests;

/// <summary>A certificate and its key, signed without the checks of <see cref="Authority"/>.</summary>
internal sealed record Party(Certificate Certificate, ECDsa Key)
{
    public const string Everything = "0.0.0.0/0 ::/0";

    public static readonly DateTimeOffset Now = new(2030, 1, 1, 0, 0, 0, TimeSpan.Zero);

    public Authority Authority => new([Certificate], Key);

    public static List<Holding> Holdings(string resources) => Holding.Merge(resources
        .Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(text => (text switch
        {
            ['A', 'S', .. var number] => ResourceText.ParseIdentifiers(Family.Asn, number),
            ['R', 'D', .. var number] => ResourceText.ParseIdentifiers(Family.Rdi, number),
            _ => ResourceText.ParseAddresses(text),
        })!.Value));

    public static Order Ca(string name, string resources = Everything, Role? role = null) =>
        new(CertificateKind.Authority, name, Now.AddDays(-9), Now.AddDays(9))
        {
            Holdings = Holdings(resources),
            Role = role,
        };

    public static Order Client(string resources = "10.0.0.0/24", Role? role = null) =>
        Ca("client", resources, role) with { Kind = CertificateKind.Client };

    public static Party Root(string resources = Everything) => Root(Ca("root", resources));

    public static Party Root(Order order)
    {
        ECDsa key = SigningKey.Create();
        return Sign(order, key, issuer: null, key, []);
    }

    /// <summary>Each of <paramref name="extensions"/> takes the place of one of its kind.</summary>
    public Party Sign(Order order, params X509Extension[] extensions) =>
        Sign(order, SigningKey.Create(), Certificate, Key, extensions);

    public Party Sign(Order order, ECDsa key) => Sign(order, key, Certificate, Key, []);

    public RevocationList Revoke(params Party[] parties) =>
        Authority.Revoke(null, parties.Select(party => party.Certificate.Serial), Now.AddDays(-1), Now.AddDays(1));

    /// <summary>With this as the anchor, and the leaf last.</summary>
    public Verdict Judge(Party[] chain, RevocationList[]? crls = null, int days = 0,
        CertificateUse use = CertificateUse.Any) => PathValidator.Validate(chain[^1].Certificate,
            [.. chain[..^1].Select(party => party.Certificate)], [Certificate], crls ?? [], Now.AddDays(days), use);

    private static Party Sign(Order order, ECDsa key, Certificate? issuer, ECDsa issuerKey, X509Extension[] extensions)
    {
        CertificateRequest request = order.ToRequest(key, isRoot: issuer is null);
        foreach (X509Extension extension in extensions)
        {
            request.CertificateExtensions.Remove(
                request.CertificateExtensions.FirstOrDefault(old => old.Oid!.Value == extension.Oid!.Value)!);
            request.CertificateExtensions.Add(extension);
        }
        using X509Certificate2 made = request.Create(
            issuer is null ? request.SubjectName : new X500DistinguishedName(issuer.Subject.Encoded.Span),
            SigningKey.Signer(issuerKey), order.NotBefore, order.NotAfter, RandomNumberGenerator.GetBytes(8));
        return new Party(Certificate.Read(made.RawData), key);
    }
}

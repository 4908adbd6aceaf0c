using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Org.BouncyCastle.Asn1;
using Org.BouncyCastle.Asn1.Cms;
using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Parameters;
using Org.BouncyCastle.OpenSsl;
using Org.BouncyCastle.Security;
using PrivateKeyInfo = Org.BouncyCastle.Asn1.Pkcs.PrivateKeyInfo;
using X509Certificate = Org.BouncyCastle.X509.X509Certificate;

namespace Esp.Sap;

/// <summary>An X.509 certificate. Whether it is valid, and for what, is the caller's to judge.</summary>
internal sealed class CmsKey : SapKey
{
    private CmsKey(byte[] certificate, string? privatePem)
    {
        (Encoded, Certificate) = (certificate, new X509Certificate(certificate));
        (Public, Name) = (Certificate.GetPublicKey(), Certificate.SubjectDN.ToString());
        Fingerprint = Convert.ToHexString(SHA256.HashData(Certificate.SubjectPublicKeyInfo.GetEncoded()));
        IssuerAndSerial = new IssuerAndSerialNumber(Certificate.IssuerDN, Certificate.SerialNumber).GetEncoded();
        Ids = Certificate.GetExtensionValue(Org.BouncyCastle.Asn1.X509.X509Extensions.SubjectKeyIdentifier) is { } id
            ? [Id(IssuerAndSerial), Id(Asn1OctetString.GetInstance(id.GetOctets()).GetOctets())]
            : [Id(IssuerAndSerial)];
        Private = privatePem is null ? null : Guard.Run("the private key", () => ReadPrivate(privatePem));
        if (Private is not null && !IsPair(Private, Public))
            throw Guard.Refusal("the private key does not belong to the first certificate");
    }

    public override KeyFormat Format => KeyFormat.Cms;

    public override string Fingerprint { get; }

    public override string Name { get; }

    public override IReadOnlyCollection<string> Ids { get; }

    public override bool HasPrivatePart => Private is not null;

    public override string PublicText => PemEncoding.WriteString("CERTIFICATE", Encoded) + "\n";

    public byte[] Encoded { get; }

    public byte[] IssuerAndSerial { get; }

    public X509Certificate Certificate { get; }

    public AsymmetricKeyParameter Public { get; }

    public AsymmetricKeyParameter? Private { get; }

    /// <param name="name">An encoded IssuerAndSerialNumber, or a subject key identifier.</param>
    public static string Id(ReadOnlySpan<byte> name) => $"cms {Convert.ToHexString(name)}";

    public static CmsKey FromCertificate(byte[] der) => Guard.Run("the certificate", () => new CmsKey(der, null));

    /// <summary>The first certificate, and the private key if there is one.</summary>
    public static CmsKey FromPem(string text)
    {
        (byte[]? certificate, string? key) = (null, null);
        for (; PemEncoding.TryFind(text, out PemFields block); text = text[block.Location.End..])
        {
            string label = text[block.Label];
            if (label == "CERTIFICATE")
                certificate ??= Convert.FromBase64String(text[block.Base64Data]);
            else if (label == "ENCRYPTED PRIVATE KEY")
                throw new InvalidDataException("the private key is under a passphrase; export it without one");
            else if (label.EndsWith("PRIVATE KEY", StringComparison.Ordinal))
                key ??= PemEncoding.WriteString(label, Convert.FromBase64String(text[block.Base64Data]));
        }
        return Guard.Run("the certificate",
            () => new CmsKey(certificate ?? throw Guard.Refusal("it has no whole CERTIFICATE block"), key));
    }

    /// <summary>P-256, signed by itself, and without an end.</summary>
    public static string Generate(string name)
    {
        using var key = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var subject = new X500DistinguishedNameBuilder();
        subject.AddCommonName(name);
        using X509Certificate2 certificate = new CertificateRequest(subject.Build(), key, HashAlgorithmName.SHA256)
            .CreateSelfSigned(DateTimeOffset.UnixEpoch, new DateTimeOffset(9999, 12, 31, 23, 59, 59, TimeSpan.Zero));
        return $"{certificate.ExportCertificatePem()}\n{key.ExportPkcs8PrivateKeyPem()}\n";
    }

    public override byte[] Sign(SapPacket packet, bool withCertificate, Choice choice) =>
        CmsSignatures.Sign(this, packet, withCertificate, choice);

    public override void Verify(SapPacket packet, Legacy legacy, DateTimeOffset now) =>
        CmsSignatures.Verify(this, packet, legacy);

    public override Privacy Encrypt(byte[] plaintext, Choice choice) => CmsEnvelopes.Encrypt(this, plaintext, choice);

    public override byte[] Decrypt(Privacy privacy, Legacy legacy) => CmsEnvelopes.Decrypt(this, privacy, legacy);

    private static bool IsPair(AsymmetricKeyParameter secret, AsymmetricKeyParameter open) => (secret, open) switch
    {
        (RsaKeyParameters a, RsaKeyParameters b) => a.Modulus.Equals(b.Modulus),
        (ECPrivateKeyParameters a, ECPublicKeyParameters b) => b.Parameters.G.Multiply(a.D).Equals(b.Q),
        (DsaPrivateKeyParameters a, DsaPublicKeyParameters b) => b.Parameters.G.ModPow(a.X, b.Parameters.P).Equals(b.Y),
        (DHPrivateKeyParameters a, DHPublicKeyParameters b) => b.Parameters.G.ModPow(a.X, b.Parameters.P).Equals(b.Y),
        (Ed25519PrivateKeyParameters a, Ed25519PublicKeyParameters b) =>
            a.GeneratePublicKey().GetEncoded().SequenceEqual(b.GetEncoded()),
        _ => false,
    };

    private AsymmetricKeyParameter ReadPrivate(string pem)
    {
        PemFields block = PemEncoding.Find(pem);
        if (pem[block.Label] != "PRIVATE KEY")
            return ((AsymmetricCipherKeyPair)new PemReader(new StringReader(pem)).ReadObject()).Private;
        var info = PrivateKeyInfo.GetInstance(Convert.FromBase64String(pem[block.Base64Data]));
        // The factory does not know X9.42 keys.
        return Public is DHPublicKeyParameters group
            ? new DHPrivateKeyParameters(DerInteger.GetInstance(info.ParsePrivateKey()).Value, group.Parameters)
            : PrivateKeyFactory.CreateKey(info);
    }
}

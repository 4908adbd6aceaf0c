using Org.BouncyCastle.Asn1;
using Org.BouncyCastle.Asn1.Cms;
using Org.BouncyCastle.Cms;
using Org.BouncyCastle.Crypto.Operators;
using Org.BouncyCastle.Crypto.Parameters;

namespace Esp.Sap;

/// <summary>The PKCS #7 authentication subheader (draft 3.2.3): SignedData with one signer and no content.</summary>
internal static class CmsSignatures
{
    private const string What = "its PKCS #7 signature";

    public static string SignerId(ReadOnlyMemory<byte> content) => Guard.Run(What, () => IdOf(Read(content).Signer));

    public static CmsKey? Certificate(ReadOnlyMemory<byte> content) => Guard.Run(What, () =>
    {
        (SignedData data, SignerInfo signer) = Read(content);
        return data.Certificates?.Select(each => CmsKey.FromCertificate(each.GetEncoded()))
            .FirstOrDefault(key => key.Ids.Contains(IdOf(signer)));
    });

    public static byte[] Sign(CmsKey key, SapPacket packet, bool withCertificate, Choice choice) =>
        Guard.Run("the private key", () =>
        {
            string digest = choice.IsLegacy(Legacy.WeaknessOf(key.Public)) ? "SHA1" : "SHA256";
            string algorithm = key.Private switch
            {
                RsaKeyParameters => $"{digest}withRSA",
                DsaKeyParameters => $"{digest}withDSA",
                ECKeyParameters => $"{digest}withECDSA",
                _ => throw Guard.Refusal("the certificate has no RSA, ECDSA or DSA private key beside it"),
            };
            // The builder adds the signing time, which the draft demands.
            var generator = new CmsSignedDataGenerator();
            generator.AddSignerInfoGenerator(new SignerInfoGeneratorBuilder()
                .Build(new Asn1SignatureFactory(algorithm, key.Private), key.Certificate));
            if (withCertificate)
                generator.AddCertificate(key.Certificate);
            return generator.Generate(new CmsProcessableByteArray(packet.SignedBytes()), encapsulate: false)
                .GetEncoded(Asn1Encodable.Der);
        });

    public static void Verify(CmsKey key, SapPacket packet, Legacy legacy) => Guard.Run(What, () =>
    {
        ReadOnlyMemory<byte> content = packet.Authentication is { Format: KeyFormat.Cms } header
            ? header.Content
            : throw Guard.Refusal("it has no PKCS #7 signature");
        SignerInfo info = Read(content).Signer;
        legacy.Admit(Legacy.WeaknessOf(key.Public));
        legacy.Admit(WeaknessOf(info.DigestAlgorithm.Algorithm.Id));
        legacy.Admit(WeaknessOf(info.SignatureAlgorithm.Algorithm.Id));
        var signed = new CmsSignedData(new CmsProcessableByteArray(packet.SignedBytes()), content.ToArray());
        SignerInformation signer = signed.GetSignerInfos().GetSigners().Single();
        if (packet.Dialect == Dialect.Draft && signer.SignedAttributes?[CmsAttributes.SigningTime] is null)
            throw Guard.Refusal("its signature lacks the signing time");
        try
        {
            if (signer.Verify(key.Public))
                return true;
        }
        catch (CmsException)
        {
            // This is how a digest that differs is reported.
        }
        throw Guard.Refusal("its signature is wrong");
    });

    /// <summary>Of a digest algorithm, or of the one within a signature algorithm.</summary>
    private static string? WeaknessOf(string id) => id switch
    {
        "2.16.840.1.101.3.4.2.1" or "2.16.840.1.101.3.4.2.2" or "2.16.840.1.101.3.4.2.3" => null,
        "1.2.840.113549.1.1.1" or "1.2.840.113549.1.1.11" or "1.2.840.113549.1.1.12" or "1.2.840.113549.1.1.13" => null,
        "1.2.840.10045.4.3.2" or "1.2.840.10045.4.3.3" or "1.2.840.10045.4.3.4" => null,
        "1.3.14.3.2.26" or "1.2.840.113549.1.1.5" or "1.2.840.10045.4.1" => "SHA-1",
        "1.2.840.113549.2.5" or "1.2.840.113549.1.1.4" => "MD5",
        "1.2.840.10040.4.1" or "1.2.840.10040.4.3" or "2.16.840.1.101.3.4.3.2" => "DSA",
        _ => throw Guard.Refusal("its signature has an unknown algorithm"),
    };

    private static string IdOf(SignerInfo signer) => CmsKey.Id(
        signer.SignerID.IsTagged ? ((Asn1OctetString)signer.SignerID.ID).GetOctets() : signer.SignerID.GetEncoded());

    private static (SignedData Data, SignerInfo Signer) Read(ReadOnlyMemory<byte> content)
    {
        var info = ContentInfo.GetInstance(content.ToArray());
        var data = SignedData.GetInstance(info.Content);
        return info.ContentType.Equals(CmsObjectIdentifiers.SignedData) && data.SignerInfos.Count == 1
            && data.EncapContentInfo.Content is null
            && data.EncapContentInfo.ContentType.Equals(CmsObjectIdentifiers.Data)
            ? (data, SignerInfo.GetInstance(data.SignerInfos[0]))
            : throw Guard.Refusal("its PKCS #7 signature is not detached, or has not exactly one signer");
    }
}

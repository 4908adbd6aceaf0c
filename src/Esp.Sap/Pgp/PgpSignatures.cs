using Org.BouncyCastle.Bcpg;
using Org.BouncyCastle.Bcpg.OpenPgp;
using Org.BouncyCastle.Crypto.Parameters;

namespace Esp.Sap;

/// <summary>The PGP authentication subheader (draft 3.2.2): a signature packet, and perhaps a certificate.</summary>
internal static class PgpSignatures
{
    private const string What = "its PGP signature";

    private static readonly SignatureSubpacketTag[] Understood =
    [
        SignatureSubpacketTag.CreationTime, SignatureSubpacketTag.ExpireTime, SignatureSubpacketTag.IssuerKeyId,
        SignatureSubpacketTag.IssuerFingerprint,
    ];

    public static string SignerId(ReadOnlyMemory<byte> content) =>
        Guard.Run(What, () => PgpPackets.Id(Read(content.Span).KeyId));

    public static PgpKey? Certificate(ReadOnlyMemory<byte> content) =>
        PgpPackets.FirstLength(content.Span) is { } length && length < content.Length
            ? PgpKey.FromPackets(content[length..].ToArray())
            : null;

    public static byte[] Sign(PgpKey key, SapPacket packet, bool withCertificate, Choice choice) =>
        Guard.Run<byte[]>("the PGP key", () =>
        {
            PgpPart part = key.Parts.Find(each => each is { Signs: true, Private: not null })
                ?? throw Guard.Refusal("the PGP key has no private part that signs");
            // RFC 2974 8.1 asks for a signature of text, which would leave line ends in binary data open to change.
            int type = packet is { Dialect: Dialect.Rfc2974, IsEncrypted: false, IsCompressed: false }
                ? PgpSignature.CanonicalTextDocument
                : PgpSignature.BinaryDocument;
            PgpSignature signature = choice.IsLegacy(part.Weakness) && part.Private!.Key is RsaKeyParameters
                ? SignAsOfOld(part, type, packet.SignedBytes())
                : Sign(part, type, packet.SignedBytes());
            return [.. signature.GetEncoded(), .. withCertificate ? key.Certificate([part]) : []];
        });

    public static void Verify(PgpKey key, SapPacket packet, Legacy legacy, DateTimeOffset now) => Guard.Run(What, () =>
    {
        PgpSignature signature = packet.Authentication is { Format: KeyFormat.Pgp } header
            ? Read(header.Content.Span)
            : throw Guard.Refusal("it has no PGP signature");
        PgpPart part = key.Parts.Find(each => each.Public.KeyId == signature.KeyId && each.Signs)
            ?? throw Guard.Refusal("its signature is by another key");
        if (Fault(signature, packet, now) is { } fault)
            throw Guard.Refusal(fault);
        if (part.HasExpired(now) || key.Parts[0].HasExpired(now))
            throw Guard.Refusal("its signer's PGP key has expired");
        legacy.Admit(part.Weakness ?? key.Parts[0].Weakness ?? signature.HashAlgorithm switch
        {
            HashAlgorithmTag.Sha224 or HashAlgorithmTag.Sha256 or HashAlgorithmTag.Sha384 or HashAlgorithmTag.Sha512 =>
                null,
            HashAlgorithmTag.MD5 => "MD5",
            HashAlgorithmTag.Sha1 => "SHA-1",
            _ => throw Guard.Refusal("its signature has an unknown hash algorithm"),
        });
        signature.InitVerify(part.Public);
        signature.Update(packet.SignedBytes());
        return signature.Verify() ? true : throw Guard.Refusal("its signature is wrong");
    });

    private static string? Fault(PgpSignature signature, SapPacket packet, DateTimeOffset now)
    {
        PgpSignatureSubpacketVector? signed = signature.GetHashedSubPackets();
        return signature.SignatureType switch
        {
            > PgpSignature.CanonicalTextDocument => "its signature is not that of a document",
            PgpSignature.CanonicalTextDocument when packet.IsEncrypted =>
                "its signature is that of a text, which does not hold the time-out fast",
            _ when signed?.GetCriticalTags().Except(Understood).Any() == true =>
                "its signature has an unknown critical part",
            _ when signed?.GetSignatureExpirationTime() is > 0 and var seconds
                && signature.CreationTime.AddSeconds(seconds) < now.UtcDateTime => "its signature has expired",
            _ => null,
        };
    }

    private static PgpSignature Sign(PgpPart part, int type, byte[] data)
    {
        var signer = new PgpSignatureGenerator(part.Public.Algorithm, part.Private!.Key switch
        {
            ECKeyParameters { Parameters.Curve.FieldSize: > 256 } => HashAlgorithmTag.Sha512,
            _ => HashAlgorithmTag.Sha256,
        });
        signer.InitSign(type, part.Private);
        signer.Update(data);
        return signer.Generate();
    }

    /// <summary>RFC 1991 6.2: version 3, with MD5.</summary>
    private static PgpSignature SignAsOfOld(PgpPart part, int type, byte[] data)
    {
        var signer = new PgpV3SignatureGenerator(part.Public.Algorithm, HashAlgorithmTag.MD5);
        signer.InitSign(type, part.Private);
        signer.Update(data);
        return signer.Generate();
    }

    private static PgpSignature Read(ReadOnlySpan<byte> content) =>
        ((PgpSignatureList)PgpPackets.First(content[..(PgpPackets.FirstLength(content) ?? 0)]))[0];
}

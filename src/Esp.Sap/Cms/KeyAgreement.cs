using System.Formats.Asn1;
using Org.BouncyCastle.Asn1;
using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Agreement;
using Org.BouncyCastle.Crypto.Agreement.Kdf;
using Org.BouncyCastle.Crypto.Digests;
using Org.BouncyCastle.Crypto.Engines;
using Org.BouncyCastle.Crypto.Generators;
using Org.BouncyCastle.Crypto.Parameters;
using Org.BouncyCastle.Security;
using Org.BouncyCastle.Utilities;
using static Esp.Sap.CmsEnvelopes;

namespace Esp.Sap;

/// <summary>
/// A session key under ephemeral-static agreement (RFC 5652 6.2.2): on a curve (RFC 5753), or by the draft's X9.42
/// Diffie-Hellman (RFC 2631), which BouncyCastle's own CMS lacks.
/// </summary>
/// <param name="Scheme">Names the agreement, and the digest that derives the wrapping key.</param>
/// <param name="Wrap">The encoded algorithm that wraps the session key.</param>
/// <param name="Extra">The user keying material, if there is any.</param>
internal sealed record KeyAgreement(string Scheme, byte[] Wrap, byte[]? Extra)
{
    private const string Esdh = "1.2.840.113549.1.9.16.3.5", EcdhSha256 = "1.3.132.1.11.1";
    private const string TripleDesWrap = "1.2.840.113549.1.9.16.3.6", Aes256Wrap = "2.16.840.1.101.3.4.1.45";

    private string WrapId => new AsnReader(Wrap, AsnEncodingRules.BER).ReadSequence().ReadObjectIdentifier();

    public static void Write(AsnWriter writer, CmsKey key, byte[] secret, bool isLegacy)
    {
        (AsymmetricKeyParameter own, string kind, byte[] point) = Ephemeral(key.Public);
        DerSequence wrap = isLegacy
            ? new(new DerObjectIdentifier(TripleDesWrap), DerNull.Instance)
            : new(new DerObjectIdentifier(Aes256Wrap));
        var agreement = new KeyAgreement(own is DHKeyParameters ? Esdh : EcdhSha256, wrap.GetEncoded(), null);
        using (writer.PushSequence(Tag(1)))
        {
            writer.WriteInteger(3);
            using (writer.PushSequence(Tag(0)))
            using (writer.PushSequence(Tag(1)))
            {
                using (writer.PushSequence())
                    writer.WriteObjectIdentifier(kind);
                writer.WriteBitString(point);
            }
            writer.WriteEncodedValue(new DerSequence(new DerObjectIdentifier(agreement.Scheme), wrap).GetEncoded());
            using (writer.PushSequence())
            using (writer.PushSequence())
            {
                writer.WriteEncodedValue(key.IssuerAndSerial);
                writer.WriteOctetString(agreement.Wrapper(true, own, key.Public).Wrap(secret, 0, secret.Length));
            }
        }
    }

    public static IEnumerable<CmsRecipient> Read(AsnReader info)
    {
        info.ReadInteger();
        AsnReader originator = info.ReadSequence(Tag(0)).ReadSequence(Tag(1));
        originator.ReadSequence();
        byte[] point = originator.ReadBitString(out _);
        byte[]? extra = info.Next(1) ? info.ReadSequence(Tag(1)).ReadOctetString() : null;
        AsnReader algorithm = info.ReadSequence();
        var agreement =
            new KeyAgreement(algorithm.ReadObjectIdentifier(), algorithm.ReadEncodedValue().ToArray(), extra);
        for (AsnReader keys = info.ReadSequence(); keys.HasData;)
        {
            AsnReader each = keys.ReadSequence();
            string id = CmsKey.Id(
                each.Next(0) ? each.ReadSequence(Tag(0)).ReadOctetString() : each.ReadEncodedValue().Span);
            byte[] wrapped = each.ReadOctetString();
            yield return new CmsRecipient(id, (key, legacy) =>
            {
                legacy.Admit(agreement.WrapId == TripleDesWrap ? "3DES" : null);
                return agreement.Wrapper(false, key.Private!, Peer(key.Public, point))
                    .Unwrap(wrapped, 0, wrapped.Length);
            });
        }
    }

    private static (AsymmetricKeyParameter Own, string Kind, byte[] Point) Ephemeral(AsymmetricKeyParameter peer)
    {
        if (peer is DHPublicKeyParameters group)
        {
            var numbers = new DHKeyPairGenerator();
            numbers.Init(new DHKeyGenerationParameters(new SecureRandom(), group.Parameters));
            AsymmetricCipherKeyPair dh = numbers.GenerateKeyPair();
            return (dh.Private, "1.2.840.10046.2.1", new DerInteger(((DHPublicKeyParameters)dh.Public).Y).GetEncoded());
        }
        var points = new ECKeyPairGenerator();
        points.Init(new ECKeyGenerationParameters((peer as ECPublicKeyParameters)?.Parameters
            ?? throw Guard.Refusal("the certificate's key is not for encryption"), new SecureRandom()));
        AsymmetricCipherKeyPair ec = points.GenerateKeyPair();
        return (ec.Private, "1.2.840.10045.2.1", ((ECPublicKeyParameters)ec.Public).Q.GetEncoded(false));
    }

    // Both constructors refuse a value that is not in the group.
    private static AsymmetricKeyParameter Peer(AsymmetricKeyParameter own, byte[] point) => own switch
    {
        DHKeyParameters dh => new DHPublicKeyParameters(DerInteger.GetInstance(point).Value, dh.Parameters),
        ECKeyParameters ec => new ECPublicKeyParameters(ec.Parameters.Curve.DecodePoint(point), ec.Parameters),
        _ => throw new NotSupportedException(),
    };

    private IWrapper Wrapper(bool wraps, AsymmetricKeyParameter own, AsymmetricKeyParameter peer)
    {
        IBasicAgreement agreement = Scheme == Esdh ? new DHBasicAgreement() : new ECDHBasicAgreement();
        agreement.Init(own);
        byte[] shared = BigIntegers.AsUnsignedByteArray(agreement.GetFieldSize(), agreement.CalculateAgreement(peer));
        byte[] key = new byte[WrapId switch
        {
            "2.16.840.1.101.3.4.1.5" => 16,
            "2.16.840.1.101.3.4.1.25" or TripleDesWrap => 24,
            Aes256Wrap => 32,
            _ => throw new NotSupportedException(),
        }];
        IDerivationFunction derivation = Scheme switch
        {
            Esdh => new DHKekGenerator(new Sha1Digest()),
            // OpenSSL's default. Deriving a key does not rest on SHA-1's resistance to collisions.
            "1.3.133.16.840.63.0.2" => new Kdf2BytesGenerator(new Sha1Digest()),
            EcdhSha256 => new Kdf2BytesGenerator(new Sha256Digest()),
            "1.3.132.1.11.2" => new Kdf2BytesGenerator(new Sha384Digest()),
            "1.3.132.1.11.3" => new Kdf2BytesGenerator(new Sha512Digest()),
            _ => throw new NotSupportedException(),
        };
        derivation.Init(Scheme == Esdh
            ? new DHKdfParameters(new DerObjectIdentifier(WrapId), 8 * key.Length, shared, Extra)
            : new KdfParameters(shared, SharedInfo(8 * key.Length)));
        derivation.GenerateBytes(key);
        IWrapper wrapper = WrapId == TripleDesWrap ? new DesEdeWrapEngine() : new AesWrapEngine();
        wrapper.Init(wraps, new KeyParameter(key));
        return wrapper;
    }

    /// <summary>RFC 5753 7.2.</summary>
    private byte[] SharedInfo(int bits)
    {
        var writer = new AsnWriter(AsnEncodingRules.DER);
        using (writer.PushSequence())
        {
            writer.WriteEncodedValue(Wrap);
            if (Extra is not null)
            {
                using (writer.PushSequence(Tag(0)))
                    writer.WriteOctetString(Extra);
            }
            using (writer.PushSequence(Tag(2)))
                writer.WriteOctetString([0, 0, (byte)(bits >> 8), (byte)bits]);
        }
        return writer.Encode();
    }
}

using System.Formats.Asn1;
using Org.BouncyCastle.Asn1;
using Org.BouncyCastle.Asn1.Nist;
using Org.BouncyCastle.Asn1.Pkcs;
using Org.BouncyCastle.Asn1.X509;
using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Encodings;
using Org.BouncyCastle.Crypto.Engines;
using Org.BouncyCastle.Security;
using Asn1Tag = System.Formats.Asn1.Asn1Tag;

namespace Esp.Sap;

/// <summary>A session key under RSA (RFC 5652 6.2.1): with OAEP, or with the draft's PKCS #1 v1.5.</summary>
internal static class KeyTransport
{
    private static readonly AlgorithmIdentifier
        Sha256 = new(NistObjectIdentifiers.IdSha256, DerNull.Instance),
        Pkcs1 = new(PkcsObjectIdentifiers.RsaEncryption, DerNull.Instance),
        Oaep = new(PkcsObjectIdentifiers.IdRsaesOaep,
            new RsaesOaepParameters(Sha256, new AlgorithmIdentifier(PkcsObjectIdentifiers.IdMgf1, Sha256)));

    public static void Write(AsnWriter writer, CmsKey key, byte[] secret, bool isLegacy)
    {
        AlgorithmIdentifier algorithm = isLegacy ? Pkcs1 : Oaep;
        using (writer.PushSequence())
        {
            writer.WriteInteger(0);
            writer.WriteEncodedValue(key.IssuerAndSerial);
            writer.WriteEncodedValue(algorithm.GetEncoded());
            writer.WriteOctetString(Rsa(algorithm, key.Public, secret));
        }
    }

    public static CmsRecipient Read(AsnReader info)
    {
        info.ReadInteger();
        string id = CmsKey.Id(info.Next(0)
            ? info.ReadOctetString(new Asn1Tag(TagClass.ContextSpecific, 0))
            : info.ReadEncodedValue().Span);
        (byte[] algorithm, byte[] wrapped) = (info.ReadEncodedValue().ToArray(), info.ReadOctetString());
        return new CmsRecipient(id, (key, _) => Rsa(AlgorithmIdentifier.GetInstance(algorithm), key.Private!, wrapped));
    }

    private static byte[] Rsa(AlgorithmIdentifier algorithm, AsymmetricKeyParameter key, byte[] input)
    {
        IAsymmetricBlockCipher cipher = new Pkcs1Encoding(new RsaBlindedEngine());
        if (algorithm.Algorithm.Equals(Oaep.Algorithm))
        {
            var oaep = RsaesOaepParameters.GetInstance(algorithm.Parameters);
            cipher = new OaepEncoding(new RsaBlindedEngine(), DigestUtilities.GetDigest(oaep.HashAlgorithm.Algorithm),
                DigestUtilities.GetDigest(AlgorithmIdentifier.GetInstance(oaep.MaskGenAlgorithm.Parameters).Algorithm),
                null);
        }
        else if (!algorithm.Algorithm.Equals(Pkcs1.Algorithm))
        {
            throw new NotSupportedException();
        }
        cipher.Init(forEncryption: !key.IsPrivate, key);
        return cipher.ProcessBlock(input, 0, input.Length);
    }
}

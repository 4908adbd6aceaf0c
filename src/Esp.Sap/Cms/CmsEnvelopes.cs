using System.Formats.Asn1;
using System.Security.Cryptography;
using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Engines;
using Org.BouncyCastle.Crypto.Modes;
using Org.BouncyCastle.Crypto.Paddings;
using Org.BouncyCastle.Crypto.Parameters;

namespace Esp.Sap;

/// <summary>The PKCS #7 privacy header (draft 3.3.3.2): EnvelopedData whose content is the payload.</summary>
internal static class CmsEnvelopes
{
    private const string Data = "1.2.840.113549.1.7.1", Enveloped = "1.2.840.113549.1.7.3";
    private const string Aes128 = "2.16.840.1.101.3.4.1.2", Aes192 = "2.16.840.1.101.3.4.1.22";
    private const string Aes256 = "2.16.840.1.101.3.4.1.42";
    private const string TripleDes = "1.2.840.113549.3.7", Rc2 = "1.2.840.113549.3.2";

    public static Asn1Tag Tag(int number) => new(TagClass.ContextSpecific, number, isConstructed: true);

    public static bool Next(this AsnReader reader, int tag) =>
        reader.HasData && reader.PeekTag().HasSameClassAndValue(Tag(tag));

    public static List<string> RecipientIds(ReadOnlyMemory<byte> header) =>
        Guard.Run("its privacy header", () => Read(header).Recipients.ConvertAll(recipient => recipient.Id));

    public static Privacy Encrypt(CmsKey key, byte[] plaintext, Choice choice) => Guard.Run("the certificate", () =>
    {
        bool isLegacy = choice.IsLegacy(Legacy.WeaknessOf(key.Public)), isRsa = key.Public is RsaKeyParameters;
        byte[] secret = RandomNumberGenerator.GetBytes(isLegacy ? 24 : 32);
        byte[] iv = RandomNumberGenerator.GetBytes(isLegacy ? 8 : 16);
        if (isLegacy)
            DesParameters.SetOddParity(secret);
        var header = new AsnWriter(AsnEncodingRules.DER);
        using (header.PushSequence())
        {
            header.WriteObjectIdentifier(Enveloped);
            using (header.PushSequence(Tag(0)))
            using (header.PushSequence())
            {
                header.WriteInteger(isRsa ? 0 : 2);
                using (header.PushSetOf())
                {
                    if (isRsa)
                        KeyTransport.Write(header, key, secret, isLegacy);
                    else
                        KeyAgreement.Write(header, key, secret, isLegacy);
                }
                WriteContentInfo(header, isLegacy ? TripleDes : Aes256, iv);
            }
        }
        IBlockCipher cipher = isLegacy ? new DesEdeEngine() : AesUtilities.CreateEngine();
        return new Privacy(KeyFormat.Cms, header.Encode(), Cbc(true, cipher, new KeyParameter(secret), iv, plaintext));
    });

    public static byte[] Decrypt(CmsKey key, Privacy privacy, Legacy legacy) => Guard.Run("its PKCS #7 message", () =>
    {
        (List<CmsRecipient> recipients, AsnReader algorithm) = Read(privacy.Header);
        CmsRecipient recipient = recipients.Find(each => key.Private is not null && key.Ids.Contains(each.Id))
            ?? throw Guard.Refusal("it is encrypted for another key");
        string id = algorithm.ReadObjectIdentifier();
        (IBlockCipher cipher, string? weakness) = id switch
        {
            Aes128 or Aes192 or Aes256 => (AesUtilities.CreateEngine(), null),
            TripleDes => (new DesEdeEngine(), "3DES"),
            Rc2 => ((IBlockCipher)new RC2Engine(), "RC2"),
            _ => throw Guard.Refusal("its payload is under an unknown cipher"),
        };
        legacy.Admit(Legacy.WeaknessOf(key.Public) ?? weakness);
        byte[] secret = recipient.Unwrap(key, legacy);
        var parameters = new KeyParameter(secret);
        if (id == Rc2)
        {
            // RFC 3370 5.2: the version stands for the effective size of the key.
            algorithm = algorithm.ReadSequence();
            int bits = (int)algorithm.ReadInteger() switch { 160 => 40, 120 => 64, _ => 128 };
            parameters = new RC2Parameters(secret, bits);
        }
        return Cbc(false, cipher, parameters, algorithm.ReadOctetString(), privacy.Ciphertext.ToArray());
    });

    private static void WriteContentInfo(AsnWriter header, string cipher, byte[] iv)
    {
        using (header.PushSequence())
        {
            header.WriteObjectIdentifier(Data);
            using (header.PushSequence())
            {
                header.WriteObjectIdentifier(cipher);
                header.WriteOctetString(iv);
            }
        }
    }

    private static byte[] Cbc(bool encrypt, IBlockCipher engine, KeyParameter key, byte[] iv, byte[] input)
    {
        var cipher = new PaddedBufferedBlockCipher(new CbcBlockCipher(engine));
        cipher.Init(encrypt, new ParametersWithIV(key, iv));
        return cipher.DoFinal(input);
    }

    private static (List<CmsRecipient> Recipients, AsnReader Algorithm) Read(ReadOnlyMemory<byte> header)
    {
        AsnReader info = new AsnReader(header, AsnEncodingRules.BER).ReadSequence();
        if (info.ReadObjectIdentifier() != Enveloped)
            throw new FormatException();
        AsnReader envelope = info.ReadSequence(Tag(0)).ReadSequence();
        envelope.ReadInteger();
        if (envelope.Next(0))
            envelope.ReadEncodedValue();
        List<CmsRecipient> recipients = [];
        for (AsnReader set = envelope.ReadSetOf(); set.HasData;)
        {
            if (set.PeekTag() == Asn1Tag.Sequence)
                recipients.Add(KeyTransport.Read(set.ReadSequence()));
            else if (set.Next(1))
                recipients.AddRange(KeyAgreement.Read(set.ReadSequence(Tag(1))));
            else
                set.ReadEncodedValue();
        }
        AsnReader content = envelope.ReadSequence();
        return content.ReadObjectIdentifier() == Data
            ? (recipients, content.ReadSequence())
            : throw new FormatException();
    }
}

/// <summary>One key for which a message is encrypted, and how that key gets at the session key.</summary>
internal sealed record CmsRecipient(string Id, Func<CmsKey, Legacy, byte[]> Unwrap);

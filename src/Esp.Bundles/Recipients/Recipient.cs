using System.Formats.Asn1;
using System.Security.Cryptography;
using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Engines;
using Org.BouncyCastle.Crypto.Parameters;
using Org.BouncyCastle.Security;

namespace Esp.Bundles;

/// <summary>A PasswordRecipientInfo (RFC 3211 1.2.1). Without a derivation, it is for an external key.</summary>
internal sealed record Recipient(Derivation? Derivation, Cbc Wrapping, byte[] EncryptedKey)
{
    public static readonly Asn1Tag Tag = new(TagClass.ContextSpecific, 3, isConstructed: true);

    private const string PwriKek = "1.2.840.113549.1.9.16.3.9";

    // RFC 3211 2.3.1: a count of one byte, three check bytes and the key, padded to a block.
    private const int MaxWrappedBytes = 272;

    public static Recipient Wrap(byte[] contentKey, Secret secret, Derivation? derivation, Cbc wrapping,
        SecureRandom padding)
    {
        byte[] kek = derivation?.Derive(secret.Bytes, wrapping.Cipher) ?? secret.Bytes.ToArray();
        var engine = new Rfc3211WrapEngine(wrapping.Cipher.Engine());
        engine.Init(forWrapping: true, new ParametersWithRandom(wrapping.With(kek), padding));
        CryptographicOperations.ZeroMemory(kek);
        return new Recipient(derivation, wrapping, engine.Wrap(contentKey, 0, contentKey.Length));
    }

    public static Recipient Read(AsnReader reader)
    {
        AsnReader info = reader.ReadSequence(Tag);
        if (!info.TryReadInt32(out int version) || version != 0)
            throw new InvalidDataException("a password recipient's version is not 0 (RFC 3211 1.2.1)");
        Derivation? derivation = info.Next(Derivation.Tag) ? Derivation.Read(info) : null;
        AsnReader algorithm = info.ReadSequence();
        if (algorithm.ReadObjectIdentifier() is not PwriKek and var id)
            throw new InvalidDataException($"its key wrap {id} is not that of RFC 3211");
        Cbc wrapping = Cbc.Read(algorithm);
        algorithm.ThrowIfNotEmpty();
        byte[] key = info.ReadOctetString();
        info.ThrowIfNotEmpty();

        int block = wrapping.Cipher.BlockBytes;
        if (key.Length < 2 * block || key.Length > MaxWrappedBytes || key.Length % block != 0)
            throw new InvalidDataException("a wrapped key has an impossible length (RFC 3211 2.3.1)");
        if (derivation?.KeyBytes is { } length && !wrapping.Cipher.Takes(length))
            throw new InvalidDataException($"its PBKDF2 key length does not suit {wrapping.Cipher.Name}");
        return new Recipient(derivation, wrapping, key);
    }

    public void Write(AsnWriter writer)
    {
        using AsnWriter.Scope info = writer.PushSequence(Tag);
        writer.WriteInteger(0);
        Derivation?.Write(writer);
        using (writer.PushSequence())
        {
            writer.WriteObjectIdentifier(PwriKek);
            Wrapping.Write(writer);
        }
        writer.WriteOctetString(EncryptedKey);
    }

    public bool IsFor(Secret secret) => secret.IsPassword == Derivation is not null;

    /// <summary>The content key; or null, if the secret is not this recipient's (RFC 3211 2.3.2).</summary>
    public byte[]? Unwrap(Secret secret)
    {
        if (!IsFor(secret) || !(secret.IsPassword || Wrapping.Cipher.Takes(secret.Bytes.Length)))
            return null;
        byte[] kek = Derivation?.Derive(secret.Bytes, Wrapping.Cipher) ?? secret.Bytes.ToArray();
        try
        {
            var engine = new Rfc3211WrapEngine(Wrapping.Cipher.Engine());
            engine.Init(forWrapping: false, Wrapping.With(kek));
            return engine.Unwrap(EncryptedKey, 0, EncryptedKey.Length);
        }
        catch (InvalidCipherTextException)
        {
            return null;
        }
        finally
        {
            CryptographicOperations.ZeroMemory(kek);
        }
    }
}

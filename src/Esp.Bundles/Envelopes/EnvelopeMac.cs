using System.Formats.Asn1;
using System.Security.Cryptography;

namespace Esp.Bundles;

/// <summary>
/// The integrity that EnvelopedData lacks: an HMAC over the envelope's fields, under a key that comes from the content
/// key. It is an unprotected attribute, which other programs ignore.
/// </summary>
internal static class EnvelopeMac
{
    // Under the arc for UUIDs, which needs no registration.
    private const string Attribute = "2.25.88060002658310237110633280914912556814";

    /// <summary>
    /// Anyone can remove an unprotected attribute, but nobody can change a salt and keep the key. So a salt that starts
    /// with this says that the MAC must be there.
    /// </summary>
    private static ReadOnlySpan<byte> Promise => "esp-mac1"u8;

    public static byte[] NewSalt() => [.. Promise, .. RandomNumberGenerator.GetBytes(16)];

    public static bool IsPromisedBy(Recipient recipient) => recipient.Derivation?.Salt.StartsWith(Promise) == true;

    public static byte[] Compute(byte[] contentKey, IEnumerable<ReadOnlyMemory<byte>> fields)
    {
        Span<byte> key = stackalloc byte[32];
        HKDF.DeriveKey(HashAlgorithmName.SHA256, contentKey, key, salt: [], info: Promise);
        using var mac = IncrementalHash.CreateHMAC(HashAlgorithmName.SHA256, key);
        CryptographicOperations.ZeroMemory(key);
        foreach (ReadOnlyMemory<byte> field in fields)
            mac.AppendData(field.Span);
        return mac.GetHashAndReset();
    }

    /// <summary>Finds the MAC among the unprotected attributes.</summary>
    public static byte[]? Read(AsnReader fields)
    {
        byte[]? mac = null;
        for (AsnReader attributes = fields.ReadSetOf(Ber.Tag(1)); attributes.HasData;)
        {
            AsnReader attribute = attributes.ReadSequence();
            bool isMac = attribute.ReadObjectIdentifier() == Attribute;
            AsnReader values = attribute.ReadSetOf();
            attribute.ThrowIfNotEmpty();
            if (!isMac)
                continue;
            mac = mac is null ? values.ReadOctetString() : throw new AsnContentException();
            values.ThrowIfNotEmpty();
        }
        return mac;
    }

    public static void Write(AsnWriter writer, byte[] mac)
    {
        using AsnWriter.Scope attributes = writer.PushSetOf(Ber.Tag(1));
        using AsnWriter.Scope attribute = writer.PushSequence();
        writer.WriteObjectIdentifier(Attribute);
        using AsnWriter.Scope values = writer.PushSetOf();
        writer.WriteOctetString(mac);
    }
}

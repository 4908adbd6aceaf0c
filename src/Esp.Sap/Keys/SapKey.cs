using System.Text;

namespace Esp.Sap;

/// <summary>CMS is today's name for PKCS #7.</summary>
internal enum KeyFormat { Pgp, Cms }

/// <summary>A PGP key or an X.509 certificate, with or without its private part. Immutable.</summary>
internal abstract class SapKey
{
    public const int MaxFileBytes = 64 << 10;

    public abstract KeyFormat Format { get; }

    /// <summary>In upper-case hex: PGP's own, or the SHA-256 of the certificate's public key.</summary>
    public abstract string Fingerprint { get; }

    /// <summary>The user ID or subject. It is the holder's text, and may hold anything.</summary>
    public abstract string Name { get; }

    /// <summary>What headers call it by. Anybody can make a key with the same.</summary>
    public abstract IReadOnlyCollection<string> Ids { get; }

    public abstract bool HasPrivatePart { get; }

    /// <summary>Armour or PEM, without the private part.</summary>
    public abstract string PublicText { get; }

    /// <summary>Armour, PEM or binary PGP. A private part must not be under a passphrase.</summary>
    public static SapKey Read(byte[] file)
    {
        if (file.Length > MaxFileBytes)
            throw new InvalidDataException($"it is larger than {MaxFileBytes >> 10} KiB");
        string text = TextOf(file);
        int armour = text.IndexOf("-----BEGIN PGP ", StringComparison.Ordinal);
        return armour >= 0 ? PgpKey.FromArmour(text[armour..])
            : text.Contains("-----BEGIN ", StringComparison.Ordinal) ? CmsKey.FromPem(text)
            : file is [>= 0x94 and <= 0x9A or 0xC5 or 0xC6, ..] ? PgpKey.FromPackets(file)
            : file is [0x30, 0x82, ..] ? CmsKey.FromCertificate(file)
            : throw new InvalidDataException("it is neither a PGP key nor a certificate");
    }

    public static SapKey Read(string text) => Read(Encoding.UTF8.GetBytes(text));

    /// <summary>In whichever encoding its byte-order mark names.</summary>
    public static string TextOf(byte[] file)
    {
        using var reader = new StreamReader(new MemoryStream(file));
        return reader.ReadToEnd();
    }

    /// <summary>A new key that can both sign and decrypt, as text with its private part.</summary>
    public static string Generate(KeyFormat format, string name) =>
        format == KeyFormat.Pgp ? PgpKey.Generate(name) : CmsKey.Generate(name);

    /// <summary>The content of an authentication header.</summary>
    public abstract byte[] Sign(SapPacket packet, bool withCertificate, Choice choice);

    /// <summary>Returns only if this key has signed the packet.</summary>
    public abstract void Verify(SapPacket packet, Legacy legacy, DateTimeOffset now);

    public abstract Privacy Encrypt(byte[] plaintext, Choice choice);

    public abstract byte[] Decrypt(Privacy privacy, Legacy legacy);
}

/// <summary>Which algorithms a sender uses: the current ones, unless it or its key asks for the draft's.</summary>
internal readonly record struct Choice(Legacy Legacy, bool PrefersLegacy = false)
{
    public bool IsLegacy(string? weaknessOfKey)
    {
        Legacy.Admit(weaknessOfKey ?? (PrefersLegacy ? "the draft's algorithms" : null));
        return weaknessOfKey is not null || PrefersLegacy;
    }
}

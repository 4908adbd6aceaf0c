using System.Security.Cryptography;
using Org.BouncyCastle.Security;

namespace Esp.Bundles;

/// <summary>How to seal.</summary>
internal sealed record Sealing
{
    public const int DefaultIterations = 600_000, MinIterations = 1000;

    /// <summary>For the content and for its key alike, so that neither is the weaker (RFC 3211 2.2).</summary>
    public BlockCipher Cipher { get; init; } = BlockCipher.Aes256;

    public int Iterations { get; init; } = DefaultIterations;
}

/// <summary>The content of a bundle, and whether a MAC vouched for it.</summary>
internal sealed record Opened(byte[] Content, bool IsVerified);

/// <summary>
/// Password-based CMS (RFC 3211) around bytes as they are. Every refusal is an <see cref="InvalidDataException"/> whose
/// message is one line, and holds neither content nor secret.
/// </summary>
internal static class Bundle
{
    public const int MaxContentBytes = 1 << 30, MaxFileBytes = MaxContentBytes + (16 << 20), MaxRecipients = 64;

    /// <summary>Recipients bear no names, so a password may have to be tried on each.</summary>
    public const int MaxTotalIterations = MaxRecipients * Sealing.DefaultIterations;

    /// <summary>Any one of the secrets opens the result.</summary>
    public static byte[] Seal(byte[] content, IReadOnlyList<Secret> secrets, Sealing? sealing = null)
    {
        sealing ??= new Sealing();
        if (Fault(content, secrets, sealing) is { } fault)
            throw new InvalidDataException(fault);
        byte[] key = sealing.Cipher.NewKey();
        try
        {
            IEnumerable<Recipient> recipients = secrets.Select(secret => Recipient.Wrap(key, secret,
                secret.IsPassword ? new(EnvelopeMac.NewSalt(), sealing.Iterations, HashAlgorithmName.SHA256) : null,
                Cbc.Fresh(sealing.Cipher), new SecureRandom()));
            Cbc encryption = Cbc.Fresh(sealing.Cipher);
            return Envelope.Write(recipients, encryption, encryption.Encrypt(key, content), key);
        }
        finally
        {
            CryptographicOperations.ZeroMemory(key);
        }
    }

    /// <summary>A MAC is checked if there is one, and before anything is decrypted.</summary>
    public static Opened Open(ReadOnlyMemory<byte> file, Secret secret, bool requireMac = false)
    {
        if (file.Length > MaxFileBytes)
            throw new InvalidDataException($"it is larger than {MaxFileBytes >> 20} MiB");
        Envelope envelope = Envelope.Read(file);
        string kind = secret.IsPassword ? "password" : "key";
        if (!envelope.Recipients.Any(recipient => recipient.IsFor(secret)))
            throw new InvalidDataException($"it is not sealed with a {kind}");
        if (envelope.Recipients.Sum(recipient => (long?)recipient.Derivation?.Iterations) > MaxTotalIterations)
            throw new InvalidDataException($"it asks for more than {MaxTotalIterations:N0} PBKDF2 iterations in all");
        if (envelope.Mac is null && (requireMac || envelope.Recipients.Any(EnvelopeMac.IsPromisedBy)))
            throw new InvalidDataException("its integrity check is missing: it was changed, or not sealed by esp");

        byte[] key = envelope.Recipients.Select(recipient => recipient.Unwrap(secret))
            .FirstOrDefault(unwrapped => unwrapped is not null && envelope.Encryption.Cipher.Takes(unwrapped.Length))
            ?? throw new InvalidDataException($"wrong {kind}, or the file is damaged{Hint(secret)}");
        try
        {
            if (envelope.Mac is { } mac
                && !CryptographicOperations.FixedTimeEquals(mac, EnvelopeMac.Compute(key, envelope.Covered)))
            {
                throw new InvalidDataException("it fails its integrity check: it was changed or damaged");
            }
            byte[] content = envelope.Encryption.Decrypt(key, envelope.Ciphertext)
                ?? throw new InvalidDataException("its content is damaged");
            return new Opened(content, envelope.Mac is not null);
        }
        finally
        {
            CryptographicOperations.ZeroMemory(key);
        }
    }

    // "echo word > file" leaves a space on Windows. To drop it unasked would differ from every other program.
    private static string Hint(Secret secret) => secret.IsPassword && secret.Bytes is [.., (byte)' ' or (byte)'\t']
        ? "; the blank at the end of the password counts as part of it"
        : "";

    private static string? Fault(byte[] content, IReadOnlyList<Secret> secrets, Sealing sealing)
    {
        if (content.Length > MaxContentBytes)
            return $"it is larger than {MaxContentBytes >> 20} MiB";
        if (secrets.Count is 0 or > MaxRecipients)
            return $"a bundle has 1 to {MaxRecipients} recipients";
        if (sealing.Iterations is < Sealing.MinIterations or > Derivation.MaxIterations)
            return $"the iteration count must be within {Sealing.MinIterations:N0} to {Derivation.MaxIterations:N0}";
        if ((long)sealing.Iterations * secrets.Count(secret => secret.IsPassword) > MaxTotalIterations)
            return $"the passwords would take more than {MaxTotalIterations:N0} PBKDF2 iterations in all";
        return secrets.Any(secret => !secret.IsPassword && secret.Bytes.Length != sealing.Cipher.KeyBytes)
            ? $"{sealing.Cipher.Name} needs a key of {sealing.Cipher.KeyBytes} bytes"
            : null;
    }
}

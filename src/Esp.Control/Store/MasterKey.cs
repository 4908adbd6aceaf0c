using System.Security.Cryptography;
using System.Text;
using Esp.Bundles;

namespace Esp.Control;

/// <summary>The key above all keys in the store. Its file holds it in hex, or sealed as a bundle.</summary>
internal static class MasterKey
{
    private const int Bytes = 32;

    private static readonly TypedBundle Sealed = new("master key", 1);

    /// <param name="mayWrite">Whether a key that is missing is made, and a plain one sealed if that is asked.</param>
    /// <param name="isNeeded">Whether a store exists already, which no new key could open.</param>
    public static byte[] Load(MasterKeySettings settings, bool mayWrite, bool isNeeded)
    {
        using Secret? secret = ReadSecret(settings);
        if (!Path.Exists(settings.File))
        {
            return isNeeded
                ? throw new FailureException($"the master key {settings.File} is missing, and the store cannot be "
                    + "read without it; put it back, or use esp restore")
                : Write(settings.File, RandomNumberGenerator.GetBytes(Bytes), secret, replace: false);
        }
        (byte[] key, bool isSealed) =
            WholeFile.Read(settings.File, Secret.MaxFileBytes, file => Parse(file, secret), "open the master key");
        return mayWrite && secret is not null && !isSealed ? Write(settings.File, key, secret, replace: true) : key;
    }

    private static (byte[] Key, bool IsSealed) Parse(byte[] file, Secret? secret)
    {
        // A DER sequence with a long length, which no text starts with.
        if (file is [0x30, >= 0x80, ..] and { Length: > Bytes })
        {
            return (Sealed.Open(file, secret ?? throw new InvalidDataException(
                "it is sealed; give masterKey.passwordFile or masterKey.credential")).Bytes, true);
        }
        using Secret plain = Secret.FromKekFile(file);
        return plain.Bytes.Length == Bytes
            ? (plain.Bytes.ToArray(), false)
            : throw new InvalidDataException($"it must hold {Bytes} bytes");
    }

    private static byte[] Write(string path, byte[] key, Secret? secret, bool replace)
    {
        byte[] file = secret is null
            ? Encoding.ASCII.GetBytes([.. key.SelectMany(b => Convert.ToHexStringLower([b])), '\n'])
            : Sealed.Seal(key, [secret]);
        WholeFile.Write(path, file, replace);
        CryptographicOperations.ZeroMemory(file);
        // A store that outlived its key in a power cut would be lost.
        StateDirectory.Sync(Path.GetDirectoryName(path)!);
        return key;
    }

    private static Secret? ReadSecret(MasterKeySettings settings)
    {
        if (settings.PasswordFile is { } path)
            return WholeFile.Read(path, Secret.MaxFileBytes, Secret.FromPasswordFile, "take a password from");
        if (settings.Credential is not { } name)
            return null;
        string folder = Environment.GetEnvironmentVariable("CREDENTIALS_DIRECTORY") ?? throw new FailureException(
            "masterKey.credential: CREDENTIALS_DIRECTORY is not set; load the credential in the systemd unit");
        return WholeFile.Read(Path.Combine(folder, name), Secret.MaxFileBytes, FromCredential, "take a password from");
    }

    /// <summary>A line of text is a password as it is, so that it can serve from a password file too.</summary>
    private static Secret FromCredential(byte[] file)
    {
        try
        {
            return Secret.FromPasswordFile(file);
        }
        catch (InvalidDataException) when (file.Length >= 16)
        {
            return Secret.Password(Convert.ToHexStringLower(SHA256.HashData(file)));
        }
    }
}

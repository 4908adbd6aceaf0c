using System.Security.Cryptography;
using System.Text;

namespace Esp.Bundles;

/// <summary>A password or a key-encryption key. It never prints itself, and disposing of it wipes it.</summary>
internal sealed class Secret : IDisposable
{
    public const int MaxPasswordBytes = 4096, MaxFileBytes = 64 << 10;

    private readonly byte[] _bytes;

    private Secret(byte[] bytes, bool isPassword) => (_bytes, IsPassword) = (bytes, isPassword);

    public bool IsPassword { get; }

    public ReadOnlySpan<byte> Bytes => _bytes;

    /// <summary>As UTF-8 and not normalized, which is how OpenSSL takes it.</summary>
    public static Secret Password(string text) => Encoding.UTF8.GetByteCount(text) switch
    {
        0 => throw new InvalidDataException("the password is empty"),
        > MaxPasswordBytes => throw new InvalidDataException($"the password is longer than {MaxPasswordBytes} bytes"),
        _ => new Secret(Encoding.UTF8.GetBytes(text), isPassword: true),
    };

    /// <summary>A key from outside, used with no derivation (RFC 3211 1.2.1).</summary>
    public static Secret Kek(ReadOnlySpan<byte> key) => key.Length is 8 or 16 or 24 or 32
        ? new Secret(key.ToArray(), isPassword: false)
        : throw new InvalidDataException($"the key has {key.Length} bytes, which suits no cipher");

    public static Secret FromPasswordFile(byte[] file)
    {
        string text = SecretText.Decode(file)?.TrimEnd('\u001a')
            ?? throw new InvalidDataException("it is not text in UTF-8 or UTF-16; save it as UTF-8");

        // To take the first line would make "-----BEGIN ..." the password, where a key file is named by mistake.
        string[] lines = [.. text.Split('\r', '\n').Where(line => !string.IsNullOrWhiteSpace(line))];
        return lines.Length > 1
            ? throw new InvalidDataException("it has more than one line")
            : Password(lines.FirstOrDefault(""));
    }

    /// <summary>Hex, with or without "0x", colons and spaces; or the raw bytes.</summary>
    public static Secret FromKekFile(byte[] file)
    {
        string? text = SecretText.Decode(file);
        if (text is null || text.Any(c => !char.IsWhiteSpace(c) && c is < ' ' or > '~'))
            return Kek(file);
        string digits = string.Concat(text.Where(c => c != ':' && !char.IsWhiteSpace(c)))
            .Replace("0x", "", StringComparison.OrdinalIgnoreCase);
        return digits.Length % 2 == 0 && digits.All(char.IsAsciiHexDigit)
            ? Kek(Convert.FromHexString(digits))
            : throw new InvalidDataException("it is text, but not an even number of hex digits");
    }

    public void Dispose() => CryptographicOperations.ZeroMemory(_bytes);
}

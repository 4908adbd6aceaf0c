namespace Esp.Model;

// The values of these two are part of an SA's stored identity: add new ones at the end.
internal enum Cipher : byte
{
    Null, AesGcm8, AesGcm12, AesGcm16, AesCcm8, AesCcm12, AesCcm16, AesGmac, ChaCha20Poly1305, AesCbc, AesCtr,
    TripleDesCbc, DesCbc,
}

internal enum Integrity : byte
{
    Null, HmacSha256, HmacSha384, HmacSha512, HmacSha1, AesXcbc, HmacSha256Short, HmacMd5,
}

/// <summary>An encryption algorithm as ESP uses it. Sizes are in bytes; <c>KeySizes</c> leave out the salt.</summary>
internal sealed record CipherInfo(
    Cipher Id, string Name, int[] KeySizes, int SaltSize, int IvSize, int PadTo, int IcvSize, bool IsLegacy = false)
{
    private static readonly int[] Aes = [16, 24, 32];

    /// <summary>In the order of <see cref="Cipher"/>.</summary>
    public static readonly CipherInfo[] All =
    [
        new(Cipher.Null, "null", [0], 0, 0, 4, 0),
        new(Cipher.AesGcm8, "aes-gcm-8", Aes, 4, 8, 4, 8),
        new(Cipher.AesGcm12, "aes-gcm-12", Aes, 4, 8, 4, 12),
        new(Cipher.AesGcm16, "aes-gcm-16", Aes, 4, 8, 4, 16),
        new(Cipher.AesCcm8, "aes-ccm-8", Aes, 3, 8, 4, 8),
        new(Cipher.AesCcm12, "aes-ccm-12", Aes, 3, 8, 4, 12),
        new(Cipher.AesCcm16, "aes-ccm-16", Aes, 3, 8, 4, 16),
        new(Cipher.AesGmac, "aes-gmac", Aes, 4, 8, 4, 16),
        new(Cipher.ChaCha20Poly1305, "chacha20-poly1305", [32], 4, 8, 4, 16),
        new(Cipher.AesCbc, "aes-cbc", Aes, 0, 16, 16, 0),
        new(Cipher.AesCtr, "aes-ctr", Aes, 4, 8, 4, 0),
        new(Cipher.TripleDesCbc, "3des-cbc", [24], 0, 8, 8, 0, IsLegacy: true),
        new(Cipher.DesCbc, "des-cbc", [8], 0, 8, 8, 0, IsLegacy: true),
    ];

    /// <summary>Whether the algorithm gives integrity by itself.</summary>
    public bool IsCombined => IcvSize > 0;

    public static CipherInfo Of(Cipher id) => All[(int)id];
}

/// <summary>An integrity algorithm as ESP uses it. Sizes are in bytes.</summary>
internal sealed record IntegrityInfo(Integrity Id, string Name, int KeySize, int IcvSize, bool IsLegacy = false)
{
    /// <summary>In the order of <see cref="Integrity"/>.</summary>
    public static readonly IntegrityInfo[] All =
    [
        new(Integrity.Null, "null", 0, 0),
        new(Integrity.HmacSha256, "hmac-sha256-128", 32, 16),
        new(Integrity.HmacSha384, "hmac-sha384-192", 48, 24),
        new(Integrity.HmacSha512, "hmac-sha512-256", 64, 32),
        new(Integrity.HmacSha1, "hmac-sha1-96", 20, 12),
        new(Integrity.AesXcbc, "aes-xcbc-96", 16, 12),
        new(Integrity.HmacSha256Short, "hmac-sha256-96", 32, 12, IsLegacy: true),
        new(Integrity.HmacMd5, "hmac-md5-96", 16, 12, IsLegacy: true),
    ];

    public static IntegrityInfo Of(Integrity id) => All[(int)id];
}

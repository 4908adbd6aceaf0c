using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>Reads an SA's <c>encryption</c> and <c>integrity</c>.</summary>
internal static class KeyReader
{
    private const int LongestKey = 64;
    private const string NeedsSwitch = "needs \"allowLegacyAlgorithms\": true at the top of the configuration";

    public static KeyMaterial? Read(Members sa, bool allowLegacy)
    {
        Members? encryption = sa.Required("encryption")?.Object("algorithm", "key");
        Members? integrity = sa["integrity"]?.Object("algorithm", "key");
        CipherInfo? cipher = Words.Ciphers.Read(encryption?.Required("algorithm")) is { } c ? CipherInfo.Of(c) : null;
        IntegrityInfo? mac = integrity is null ? IntegrityInfo.Of(Integrity.Null)
            : Words.Integrities.Read(integrity.Required("algorithm")) is { } i ? IntegrityInfo.Of(i) : null;

        if (cipher is { IsLegacy: true } && !allowLegacy)
            encryption!.Refuse("algorithm", $"{cipher.Name} is weak, and {NeedsSwitch}");
        if (mac is { IsLegacy: true } && !allowLegacy)
            integrity!.Refuse("algorithm", $"{mac.Name} is obsolete, and {NeedsSwitch}");
        if (cipher is not null && mac is not null && FaultOfPair(cipher, mac, allowLegacy) is { } fault)
            sa.Refuse("integrity", fault);

        Span<byte> keys = stackalloc byte[2 * LongestKey];
        Span<byte> cipherKey = keys[..LongestKey], macKey = keys[LongestKey..];
        int? cipherBytes = cipher is null ? null
            : ReadKey(encryption, cipher.Name, cipher.KeySizes, cipher.SaltSize, cipherKey);
        int? macBytes = mac is null ? null : ReadKey(integrity, mac.Name, [mac.KeySize], 0, macKey);
        KeyMaterial? material = cipherBytes is null || macBytes is null ? null
            : new KeyMaterial(cipher!.Id, cipherKey[..cipherBytes.Value], mac!.Id, macKey[..macBytes.Value]);
        CryptographicOperations.ZeroMemory(keys);
        return material;
    }

    private static string? FaultOfPair(CipherInfo cipher, IntegrityInfo mac, bool allowLegacy)
    {
        if (mac.Id != Integrity.Null)
            return cipher.IsCombined ? $"must be left out: {cipher.Name} gives integrity by itself" : null;
        if (cipher.Id == Cipher.Null)
            return "is required: encryption and integrity must not both be null (RFC 4303 3.2)";
        return cipher.IsCombined || allowLegacy ? null
            : $"is required with {cipher.Name}; encryption without integrity {NeedsSwitch}";
    }

    private static int? ReadKey(Members? owner, string algorithm, ReadOnlySpan<int> sizes, int salt, Span<byte> key)
    {
        Field? field = sizes is [0] ? owner?["key"] : owner?.Required("key");
        if (field is null)
            return sizes is [0] ? 0 : null;
        if (field.Hex(key) is not { } length)
            return null;
        if (sizes.Contains(length - salt))
            return length;
        if (sizes is [0])
            return field.Refuse<int>("must be left out: null takes no key");
        int[] totals = [.. sizes.ToArray().Select(size => size + salt)];
        string choices = totals.Length == 1 ? $"{totals[0]}" : $"{string.Join(", ", totals[..^1])} or {totals[^1]}";
        string parts = salt == 0 ? "" : $" (the key, then {salt} bytes of salt)";
        return field.Refuse<int>($"has {length} bytes, and {algorithm} takes {choices}{parts}");
    }
}

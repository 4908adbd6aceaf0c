using System.Buffers.Binary;
using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>
/// Seals the store's rows as salt, counter, ciphertext and tag. Each instance derives an AES-256-GCM key of its own
/// from a random salt and counts its nonces, so none repeats, whatever is restored or copied. One thread at a time.
/// </summary>
internal sealed class RowCipher(byte[] masterKey) : IDisposable
{
    private const int SaltBytes = 16, NonceBytes = 12, TagBytes = 16, HeadBytes = SaltBytes + NonceBytes;

    private readonly UInt128 _salt = BitConverter.ToUInt128(RandomNumberGenerator.GetBytes(SaltBytes));
    private readonly Dictionary<UInt128, AesGcm> _keys = [];
    private ulong _count;

    public byte[] Seal(ReadOnlySpan<byte> plain, ReadOnlySpan<byte> label)
    {
        byte[] row = new byte[HeadBytes + plain.Length + TagBytes];
        BinaryPrimitives.WriteUInt128LittleEndian(row, _salt);
        BinaryPrimitives.WriteUInt64LittleEndian(row.AsSpan(SaltBytes), ++_count);
        KeyOf(row).Encrypt(
            row.AsSpan(SaltBytes..HeadBytes), plain, row.AsSpan(HeadBytes..^TagBytes), row.AsSpan(^TagBytes), label);
        return row;
    }

    /// <summary>Null unless this master key sealed the row, under this very label.</summary>
    public byte[]? Open(ReadOnlySpan<byte> row, ReadOnlySpan<byte> label)
    {
        if (row.Length < HeadBytes + TagBytes)
            return null;
        byte[] plain = new byte[row.Length - HeadBytes - TagBytes];
        try
        {
            KeyOf(row).Decrypt(row[SaltBytes..HeadBytes], row[HeadBytes..^TagBytes], row[^TagBytes..], plain, label);
            return plain;
        }
        catch (AuthenticationTagMismatchException)
        {
            return null;
        }
    }

    /// <summary>A key for another purpose than rows.</summary>
    public byte[] Derive(ReadOnlySpan<byte> purpose, ReadOnlySpan<byte> salt = default)
    {
        byte[] key = new byte[32];
        HKDF.DeriveKey(HashAlgorithmName.SHA256, masterKey, key, salt, purpose);
        return key;
    }

    public void Dispose()
    {
        foreach (AesGcm key in _keys.Values)
            key.Dispose();
        CryptographicOperations.ZeroMemory(masterKey);
    }

    private AesGcm KeyOf(ReadOnlySpan<byte> row)
    {
        UInt128 salt = BinaryPrimitives.ReadUInt128LittleEndian(row);
        if (_keys.TryGetValue(salt, out AesGcm? known))
            return known;
        byte[] key = Derive("esp rows 1"u8, row[..SaltBytes]);
        _keys[salt] = known = new AesGcm(key, TagBytes);
        CryptographicOperations.ZeroMemory(key);
        return known;
    }
}

using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;

namespace Esp.Model;

/// <summary>An SA's algorithms and raw keys. Whoever holds a copy clears it after use.</summary>
internal struct KeyMaterial
{
    public Cipher Cipher;
    public Integrity Integrity;
    private byte _cipherKeyLength;
    private byte _integrityKeyLength;
    private KeyBytes _cipherKey;
    private KeyBytes _integrityKey;

    /// <summary>Takes the cipher's key with its salt behind it, and the integrity key.</summary>
    public KeyMaterial(Cipher cipher, ReadOnlySpan<byte> keyAndSalt, Integrity integrity = Integrity.Null,
        ReadOnlySpan<byte> integrityKey = default)
    {
        Cipher = cipher;
        Integrity = integrity;
        keyAndSalt.CopyTo(_cipherKey);
        integrityKey.CopyTo(_integrityKey);
        _cipherKeyLength = (byte)keyAndSalt.Length;
        _integrityKeyLength = (byte)integrityKey.Length;
    }

    [UnscopedRef]
    public readonly ReadOnlySpan<byte> KeyAndSalt => _cipherKey[.._cipherKeyLength];

    [UnscopedRef]
    public readonly ReadOnlySpan<byte> IntegrityKey => _integrityKey[.._integrityKeyLength];

    public readonly int IcvSize => CipherInfo.Of(Cipher).IcvSize + IntegrityInfo.Of(Integrity).IcvSize;

    [InlineArray(64)]
    private struct KeyBytes
    {
        private byte _first;
    }
}

using Esp.Model;

namespace Esp.Crypto.Tests;

/// <summary>An SA's raw keys, and their expansion in memory that ends at a guard page.</summary>
internal sealed unsafe class TestSa : IDisposable
{
    private readonly GuardedMemory _memory;

    public TestSa(CipherSuite suite, Cipher cipher, byte[] keyAndSalt, Integrity integrity, byte[] integrityKey,
        bool esn)
    {
        Cipher = CipherInfo.Of(cipher);
        Integrity = IntegrityInfo.Of(integrity);
        Key = keyAndSalt[..^Cipher.SaltSize];
        Salt = keyAndSalt[^Cipher.SaltSize..];
        IntegrityKey = integrityKey;
        Esn = esn;

        KeyMaterial keys = new(cipher, keyAndSalt, integrity, integrityKey);
        int size = suite.KeySize(keys);
        _memory = new GuardedMemory(size);
        Expanded = _memory.End - size;
        suite.ExpandKey(keys, esn, Expanded);
    }

    public CipherInfo Cipher { get; }

    public IntegrityInfo Integrity { get; }

    public byte[] Key { get; }

    public byte[] Salt { get; }

    public byte[] IntegrityKey { get; }

    public bool Esn { get; }

    public byte* Expanded { get; }

    public bool IsGcm => CipherSuite.IsGcm(Cipher.Id);

    public int PayloadOffset => 8 + Cipher.IvSize;

    public int IcvSize => Cipher.IcvSize + Integrity.IcvSize;

    /// <summary>The payload's length must be a multiple of this.</summary>
    public int BlockSize => Cipher.Name.EndsWith("-cbc", StringComparison.Ordinal) ? Cipher.IvSize : 1;

    public static TestSa Random(Random random, CipherSuite suite, Algorithm algorithm, bool esn) => new(suite,
        algorithm.Cipher, random.Bytes(algorithm.KeySize + CipherInfo.Of(algorithm.Cipher).SaltSize),
        algorithm.Integrity, random.Bytes(IntegrityInfo.Of(algorithm.Integrity).KeySize), esn);

    public override string ToString() => $"{Cipher.Name}/{Key.Length * 8} {Integrity.Name}{(Esn ? " esn" : "")}";

    public void Dispose() => _memory.Dispose();
}

internal readonly record struct Algorithm(Cipher Cipher, int KeySize, Integrity Integrity = Integrity.Null)
{
    /// <summary>Every cipher with every key size and every integrity algorithm that it can be paired with.</summary>
    public static readonly Algorithm[] All =
    [
        .. from cipher in CipherInfo.All
           from keySize in cipher.KeySizes
           from integrity in IntegrityInfo.All
           where integrity.Id == Integrity.Null ? cipher.Id != Cipher.Null : !cipher.IsCombined
           select new Algorithm(cipher.Id, keySize, integrity.Id),
    ];

    public static readonly Algorithm[] Gcm = [.. All.Where(a => CipherSuite.IsGcm(a.Cipher))];

    public static readonly Algorithm[] Other = [.. All.Except(Gcm)];
}

internal static class RandomExtensions
{
    public static byte[] Bytes(this Random random, int count)
    {
        byte[] bytes = new byte[count];
        random.NextBytes(bytes);
        return bytes;
    }
}

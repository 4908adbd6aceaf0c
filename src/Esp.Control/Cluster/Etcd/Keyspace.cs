using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using Google.Protobuf;

namespace Esp.Control;

/// <summary>
/// A cluster's part of etcd. Every value is a version byte and a text that is sealed under the master key and bound to
/// its whole key, so none can be read, forged or moved without the master key. For any thread.
/// </summary>
internal sealed class Keyspace : IDisposable
{
    private const byte Version = 1;

    private readonly Lock _lock = new();
    private readonly string _prefix;
    private readonly RowCipher _cipher;
    private readonly byte[] _namingKey;

    /// <summary>Takes over the master key.</summary>
    public Keyspace(string cluster, byte[] masterKey)
    {
        using var master = new RowCipher(masterKey);
        _prefix = $"/esp/{cluster}/";
        (_cipher, _namingKey) = (new(master.Derive("esp cluster values 1"u8)), master.Derive("esp cluster names 1"u8));
    }

    /// <summary>The first key after all that begin with a folder's name and its slash.</summary>
    public static string EndOf(string folder) => $"{folder[..^1]}0";

    public ByteString Whole(string key) => ByteString.CopyFromUtf8(_prefix + key);

    public string Relative(ByteString key) => key.ToStringUtf8()[_prefix.Length..];

    /// <summary>A name that tells nothing of the keys that the digest was made from.</summary>
    public string NameFor(UInt128 digest) =>
        Convert.ToHexStringLower(HMACSHA256.HashData(_namingKey, BitConverter.GetBytes(digest)), 0, 16);

    public ByteString Seal(string key, ReadOnlySpan<byte> text)
    {
        lock (_lock)
            return UnsafeByteOperations.UnsafeWrap((byte[])[Version, .. _cipher.Seal(text, Label(key))]);
    }

    /// <exception cref="FailureException"/>
    public byte[] Open(string key, ReadOnlySpan<byte> value)
    {
        if (value is [> Version, ..])
            throw new FailureException($"{_prefix}{SafeText.Escape(key)} in etcd comes from a later version of esp");
        lock (_lock)
        {
            return (value is [Version, .. var rest] ? _cipher.Open(rest, Label(key)) : null)
                ?? throw new FailureException($"{_prefix}{SafeText.Escape(key)} in etcd fails its check: it is damaged,"
                    + " or the master key is not the cluster's");
        }
    }

    public void Dispose()
    {
        lock (_lock)
            _cipher.Dispose();
    }

    private byte[] Label(string key) => Encoding.UTF8.GetBytes(_prefix + key);
}

/// <summary>A key of etcd's, as it was read.</summary>
/// <param name="Revision">Of its last change.</param>
/// <param name="Lease">0 for none.</param>
internal sealed record EtcdValue(Keyspace Keyspace, string Key, ByteString Sealed, long Revision, long Lease)
{
    public byte[] Open() => Keyspace.Open(Key, Sealed.Span);

    /// <summary>The names of a stored type's fields are part of the format.</summary>
    public T As<T>()
    {
        byte[] text = Open();
        T value = JsonSerializer.Deserialize<T>(text)!;
        CryptographicOperations.ZeroMemory(text);
        return value;
    }
}

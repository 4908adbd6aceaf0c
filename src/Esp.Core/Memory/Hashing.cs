using System.Runtime.Intrinsics.X86;

namespace Esp.Core;

/// <summary>Hashes for the tables. They are keyed, so that nobody outside can choose entries that collide.</summary>
internal readonly struct Hashing()
{
    private readonly Vector128<byte> _key = Vector128.Create(Libc.Random(), Libc.Random()).AsByte();

    [MethodImpl(AggressiveInlining)]
    public ulong Of(uint value) => Finish(Vector128.CreateScalar(value).AsByte() ^ _key);

    [MethodImpl(AggressiveInlining)]
    public ulong Of(uint value, Vector128<byte> address) =>
        Finish(Aes.Encrypt(address ^ _key, Vector128.CreateScalar(value).AsByte()));

    [MethodImpl(AggressiveInlining)]
    public ulong Of(uint value, Vector128<byte> first, Vector128<byte> second) =>
        Finish(Aes.Encrypt(Aes.Encrypt(first ^ _key, Vector128.CreateScalar(value).AsByte()), second));

    public ulong Of(uint value, in Name name)
    {
        Vector128<byte> state = Vector128.CreateScalar(value).AsByte() ^ _key;
        foreach (Vector128<byte> block in MemoryMarshal.Cast<byte, Vector128<byte>>((ReadOnlySpan<byte>)name))
            state = Aes.Encrypt(Aes.Encrypt(state, _key), block);
        return Finish(state);
    }

    /// <summary>Two AES rounds make each byte of the result depend on each byte of the state.</summary>
    [MethodImpl(AggressiveInlining)]
    private ulong Finish(Vector128<byte> state) => Aes.Encrypt(Aes.Encrypt(state, _key), _key).AsUInt64().ToScalar();
}

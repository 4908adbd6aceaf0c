using System.Runtime.Intrinsics.X86;

namespace Esp.Core;

/// <summary>
/// A pseudorandom function that hides a counter: ten AES rounds under random round keys that never leave the process.
/// No IV's uniqueness and no packet's secrecy depends on it.
/// </summary>
internal sealed class SecretFunction
{
    private readonly Vector128<byte>[] _roundKeys =
        [.. Enumerable.Range(0, 11).Select(_ => Vector128.Create(Libc.Random(), Libc.Random()).AsByte())];

    public ulong Of(ulong first, ulong second)
    {
        Vector128<byte> state = Vector128.Create(first, second).AsByte() ^ _roundKeys[0];
        foreach (Vector128<byte> key in _roundKeys.AsSpan(1))
            state = Aes.Encrypt(state, key);
        return state.AsUInt64().ToScalar();
    }
}

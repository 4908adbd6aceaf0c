using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Esp.Crypto;

/// <summary>Four counter blocks on their way through AES. Once inlined, they are four registers.</summary>
internal unsafe struct AesQuad
{
    public Vector128<byte> A, B, C, D;

    /// <param name="nonce">Salt and IV, with the first round key applied.</param>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public AesQuad(Vector128<byte> nonce, Vector128<byte>* counters)
    {
        A = nonce ^ counters[0];
        B = nonce ^ counters[1];
        C = nonce ^ counters[2];
        D = nonce ^ counters[3];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Round(Vector128<byte> key)
    {
        A = Aes.Encrypt(A, key);
        B = Aes.Encrypt(B, key);
        C = Aes.Encrypt(C, key);
        D = Aes.Encrypt(D, key);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void LastRound(Vector128<byte> key)
    {
        A = Aes.EncryptLast(A, key);
        B = Aes.EncryptLast(B, key);
        C = Aes.EncryptLast(C, key);
        D = Aes.EncryptLast(D, key);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void XorInto(byte* data)
    {
        (A ^ Vector128.Load(data)).Store(data);
        (B ^ Vector128.Load(data + 16)).Store(data + 16);
        (C ^ Vector128.Load(data + 32)).Store(data + 32);
        (D ^ Vector128.Load(data + 48)).Store(data + 48);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void Store(Vector128<byte>* to)
    {
        to[0] = A;
        to[1] = B;
        to[2] = C;
        to[3] = D;
    }
}

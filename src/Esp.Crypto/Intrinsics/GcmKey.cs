using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Esp.Crypto;

/// <summary>A view of an expanded AES-GCM key: <c>struct gcm_key</c> in native/crypto/gcm_key.h.</summary>
internal readonly unsafe struct GcmKey(byte* key)
{
    private const int PowersSize = 24 * 16;

    // Everything a packet needs lies within a short displacement of this point.
    private readonly byte* _middle = key + PowersSize;

    public int Rounds => _middle[0];

    public int IcvSize => _middle[1];

    public bool Esn => _middle[4] != 0;

    public ulong AadBits => *(ulong*)(_middle + 8);

    /// <summary>The first has the salt folded in.</summary>
    public Vector128<byte>* RoundKeys => (Vector128<byte>*)(_middle + 16);

    /// <summary>A power of the hash key. The next lower one follows it in memory.</summary>
    public Vector128<ulong>* Power(nint exponent) => (Vector128<ulong>*)_middle - exponent;

    /// <summary>Asks for the cache lines that hold H^8 to H^1 and the round keys of AES-128.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Prefetch()
    {
        Sse.Prefetch0(_middle - 128);
        Sse.Prefetch0(_middle - 64);
        Sse.Prefetch0(_middle);
        Sse.Prefetch0(_middle + 64);
        Sse.Prefetch0(_middle + 128);
    }
}

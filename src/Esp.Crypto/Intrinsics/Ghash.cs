using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Esp.Crypto;

/// <summary>A sum of GHASH products, reduced once at the end. Blocks are in the packet's byte order.</summary>
internal unsafe interface IGhashSum
{
    /// <summary>Starts the sum with two blocks, each times its own power of the hash key.</summary>
    void Start(Vector128<byte> a, Vector128<byte> b, Vector128<ulong>* powerOfA, Vector128<ulong>* powerOfB);

    /// <summary>Adds two blocks times two consecutive powers.</summary>
    void Add(Vector128<byte> a, Vector128<byte> b, Vector128<ulong>* powers);

    /// <summary>Adds one block times a power.</summary>
    void Add(Vector128<byte> a, Vector128<ulong>* power);

    Vector128<byte> Reduce();
}

/// <summary>One block to a multiplication. On reversed bytes GHASH is POLYVAL (RFC 8452 appendix A).</summary>
internal unsafe struct Ghash128 : IGhashSum
{
    private Vector128<ulong> _low, _middle, _high;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Start(Vector128<byte> a, Vector128<byte> b, Vector128<ulong>* powerOfA, Vector128<ulong>* powerOfB)
    {
        Vector128<ulong> x = Reverse(a).AsUInt64(), h = *powerOfA;
        _low = Pclmulqdq.CarrylessMultiply(x, h, 0x00);
        _middle = Pclmulqdq.CarrylessMultiply(x, h, 0x01) ^ Pclmulqdq.CarrylessMultiply(x, h, 0x10);
        _high = Pclmulqdq.CarrylessMultiply(x, h, 0x11);
        Add(b, powerOfB);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Add(Vector128<byte> a, Vector128<byte> b, Vector128<ulong>* powers)
    {
        // Karatsuba: six multiplications in place of eight.
        Vector128<ulong> x = Reverse(a).AsUInt64(), y = Reverse(b).AsUInt64();
        Vector128<ulong> halves = AddHalves(x, y), powerHalves = AddHalves(powers[0], powers[1]);
        _middle ^= Pclmulqdq.CarrylessMultiply(halves, powerHalves, 0x00);
        _middle ^= Pclmulqdq.CarrylessMultiply(halves, powerHalves, 0x11);
        Vector128<ulong> low =
            Pclmulqdq.CarrylessMultiply(x, powers[0], 0x00) ^ Pclmulqdq.CarrylessMultiply(y, powers[1], 0x00);
        _low ^= low;
        _middle ^= low;
        Vector128<ulong> high =
            Pclmulqdq.CarrylessMultiply(x, powers[0], 0x11) ^ Pclmulqdq.CarrylessMultiply(y, powers[1], 0x11);
        _high ^= high;
        _middle ^= high;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Add(Vector128<byte> a, Vector128<ulong>* power)
    {
        Vector128<ulong> x = Reverse(a).AsUInt64(), h = *power;
        _low ^= Pclmulqdq.CarrylessMultiply(x, h, 0x00);
        _middle ^= Pclmulqdq.CarrylessMultiply(x, h, 0x01);
        _middle ^= Pclmulqdq.CarrylessMultiply(x, h, 0x10);
        _high ^= Pclmulqdq.CarrylessMultiply(x, h, 0x11);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly Vector128<byte> Reduce() => Reverse((_high ^ Fold(_middle ^ Fold(_low))).AsByte());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector128<byte> Reverse(Vector128<byte> block) =>
        Ssse3.Shuffle(block, Vector128.Create(0x08090a0b0c0d0e0f, 0x0001020304050607).AsByte());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<ulong> AddHalves(Vector128<ulong> a, Vector128<ulong> b) =>
        Sse2.UnpackLow(a, b) ^ Sse2.UnpackHigh(a, b);

    // One 64-bit step of Montgomery reduction.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<ulong> Fold(Vector128<ulong> value) => Sse2.Shuffle(value.AsUInt32(), 0x4e).AsUInt64()
        ^ Pclmulqdq.CarrylessMultiply(value, Vector128.Create(0xc200000000000000), 0x00);
}

/// <summary>Two blocks to a multiplication, with VPCLMULQDQ.</summary>
internal unsafe struct Ghash256 : IGhashSum
{
    private Vector256<ulong> _low, _middle, _high;

    public static bool IsSupported => Avx2.IsSupported && Pclmulqdq.V256.IsSupported;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Start(Vector128<byte> a, Vector128<byte> b, Vector128<ulong>* powerOfA, Vector128<ulong>* powerOfB)
    {
        Vector256<ulong> x = Reverse(a.ToVector256Unsafe().WithUpper(b));
        Vector256<ulong> h = (*powerOfA).ToVector256Unsafe().WithUpper(*powerOfB);
        _low = Pclmulqdq.V256.CarrylessMultiply(x, h, 0x00);
        _middle = Pclmulqdq.V256.CarrylessMultiply(x, h, 0x01) ^ Pclmulqdq.V256.CarrylessMultiply(x, h, 0x10);
        _high = Pclmulqdq.V256.CarrylessMultiply(x, h, 0x11);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Add(Vector128<byte> a, Vector128<byte> b, Vector128<ulong>* powers) =>
        Add(Reverse(a.ToVector256Unsafe().WithUpper(b)), Vector256.Load((ulong*)powers));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Add(Vector128<byte> a, Vector128<ulong>* power) =>
        Add(Ghash128.Reverse(a).AsUInt64().ToVector256(), (*power).ToVector256Unsafe());

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly Vector128<byte> Reduce()
    {
        Vector256<ulong> lanes = _high ^ Fold(_middle ^ Fold(_low));
        return Ghash128.Reverse((lanes.GetLower() ^ lanes.GetUpper()).AsByte());
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Add(Vector256<ulong> x, Vector256<ulong> h)
    {
        _low ^= Pclmulqdq.V256.CarrylessMultiply(x, h, 0x00);
        _middle ^= Pclmulqdq.V256.CarrylessMultiply(x, h, 0x01);
        _middle ^= Pclmulqdq.V256.CarrylessMultiply(x, h, 0x10);
        _high ^= Pclmulqdq.V256.CarrylessMultiply(x, h, 0x11);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<ulong> Reverse(Vector256<byte> blocks) => Avx2.Shuffle(blocks,
        Vector256.Create(0x08090a0b0c0d0e0f, 0x0001020304050607, 0x08090a0b0c0d0e0f, 0x0001020304050607).AsByte())
        .AsUInt64();

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<ulong> Fold(Vector256<ulong> value) => Avx2.Shuffle(value.AsUInt32(), 0x4e).AsUInt64()
        ^ Pclmulqdq.V256.CarrylessMultiply(value, Vector256.Create(0xc200000000000000), 0x00);
}

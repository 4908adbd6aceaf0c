using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Esp.Fpga;

/// <summary>
/// One AES block and one GHASH product, in constant time and without the allocations of .NET's own AES. Blocks are
/// big-endian numbers.
/// </summary>
internal static class GcmMath
{
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static UInt128 Encrypt(ReadOnlySpan<byte> key, UInt128 block)
    {
        int keyWords = key.Length / 4, rounds = keyWords + 6;
        Span<uint> words = stackalloc uint[4 * (rounds + 1)];
        key.CopyTo(MemoryMarshal.AsBytes(words));

        // FIPS 197 5.2. AESKEYGENASSIST gives SubWord in its first word, and SubWord of RotWord in its second.
        for (int i = keyWords, constant = 1; i < words.Length; i++)
        {
            uint word = words[i - 1];
            Vector128<uint> substituted = Aes.KeygenAssist(Vector128.Create(word).AsByte(), 0).AsUInt32();
            if (i % keyWords == 0)
            {
                word = substituted[1] ^ (uint)constant;
                constant = (constant << 1) ^ ((constant >> 7) * 0x11B);
            }
            else if (i % keyWords == 4)
            {
                word = substituted[0];
            }
            words[i] = words[i - keyWords] ^ word;
        }

        Span<Vector128<byte>> roundKeys = MemoryMarshal.Cast<uint, Vector128<byte>>(words);
        Span<byte> bytes = stackalloc byte[16];
        BinaryPrimitives.WriteUInt128BigEndian(bytes, block);
        Vector128<byte> state = Vector128.Create<byte>(bytes) ^ roundKeys[0];
        for (int round = 1; round < rounds; round++)
            state = Aes.Encrypt(state, roundKeys[round]);
        Aes.EncryptLast(state, roundKeys[rounds]).CopyTo(bytes);
        return BinaryPrimitives.ReadUInt128BigEndian(bytes);
    }

    /// <summary>NIST SP 800-38D 6.3.</summary>
    public static UInt128 Multiply(UInt128 x, UInt128 y)
    {
        UInt128 product = 0;
        for (int bit = 127; bit >= 0; bit--)
        {
            product ^= y & (0 - ((x >> bit) & 1));
            y = (y >> 1) ^ (((UInt128)0xE1 << 120) & (0 - (y & 1)));
        }
        return product;
    }

    /// <summary>Overwrites the stack below the caller, where the methods above have left round keys.</summary>
    [MethodImpl(MethodImplOptions.NoInlining)]
    public static void WipeStack() =>
        System.Security.Cryptography.CryptographicOperations.ZeroMemory(stackalloc byte[8192]);
}

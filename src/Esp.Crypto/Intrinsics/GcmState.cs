using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Esp.Crypto;

/// <summary>A packet on its way through AES-GCM, and the key stream that AES makes for it.</summary>
internal unsafe struct GcmState
{
    /// <summary>The big-endian counters from 1 up, for the longest packet and what AES makes beyond it.</summary>
    public static readonly Vector128<byte>* AllCounters = MakeCounters((65536 / 16) + 16);

    /// <summary>Salt and IV, with the first round key applied.</summary>
    public Vector128<byte> Nonce;

    public Vector128<byte> Hash;

    /// <summary>The counter of the next block of payload.</summary>
    public Vector128<byte>* Counters;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Begin(GcmKey key, CipherJob* job, Vector128<byte>* allCounters)
    {
        // Loaded from here, the IV falls where the counter block has it (RFC 4106 4).
        Nonce = (Vector128.Load(job->Esp + 4) & Vector128.Create(0, -1, -1, 0).AsByte()) ^ key.RoundKeys[0];
        Counters = allCounters + 1;

        // RFC 4106 5
        Vector128<uint> aad = Vector128.CreateScalar(*(ulong*)job->Esp).AsUInt32();
        if (key.Esn)
            aad = Sse2.Shuffle(aad, 0xd8).WithElement(1, BinaryPrimitives.ReverseEndianness(job->SequenceHigh));
        Hash = aad.AsByte();
    }

    /// <summary>Writes the encryption of <paramref name="first"/>, then that of seven consecutive counters.</summary>
    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    public readonly void MakeEight(GcmKey key, Vector128<byte>* first, Vector128<byte>* rest, Vector128<byte>* stream)
    {
        Vector128<byte> nonce = Nonce;
        AesQuad front = new(nonce, rest - 1) { A = nonce ^ *first }, back = new(nonce, rest + 3);
        Vector128<byte>* keys = key.RoundKeys + 1, lastKey = key.RoundKeys + key.Rounds;
        Vector128<byte> roundKey = *keys;
        front.Round(roundKey);
        back.Round(roundKey);
        do
        {
            roundKey = keys[1];
            front.Round(roundKey);
            back.Round(roundKey);
            roundKey = keys[2];
            front.Round(roundKey);
            back.Round(roundKey);
            keys += 2;
        }
        while (keys + 1 < lastKey);

        roundKey = *lastKey;
        front.LastRound(roundKey);
        back.LastRound(roundKey);
        front.Store(stream);
        back.Store(stream + 4);
    }

    /// <summary>Writes the encryption of <paramref name="first"/>, then that of three consecutive counters.</summary>
    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    public readonly void MakeFour(GcmKey key, Vector128<byte>* first, Vector128<byte>* rest, Vector128<byte>* stream)
    {
        AesQuad blocks = new(Nonce, rest - 1) { A = Nonce ^ *first };
        Vector128<byte>* keys = key.RoundKeys + 1, lastKey = key.RoundKeys + key.Rounds;
        blocks.Round(*keys);
        do
        {
            blocks.Round(keys[1]);
            blocks.Round(keys[2]);
            keys += 2;
        }
        while (keys + 1 < lastKey);

        blocks.LastRound(*lastKey);
        blocks.Store(stream);
    }

    private static Vector128<byte>* MakeCounters(int count)
    {
        var counters = (Vector128<byte>*)NativeMemory.AlignedAlloc((nuint)count * 16, 64);
        for (int i = 0; i < count; i++)
            counters[i] = Vector128.Create(0, 0, 0, BinaryPrimitives.ReverseEndianness(i + 1)).AsByte();
        return counters;
    }
}

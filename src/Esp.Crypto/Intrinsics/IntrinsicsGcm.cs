using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Esp.Crypto;

/// <summary>AES-GCM for ESP (RFC 4106) with AES-NI, one packet after another.</summary>
[SkipLocalsInit]
internal static unsafe class IntrinsicsGcm<TSum> where TSum : struct, IGhashSum
{
    private const int PayloadOffset = 16;
    private const int Stride = GcmStrides<TSum>.Size;
    private const int KeysAhead = 4;

    // Sixteen bytes from the right place in this are a mask for the first bytes of a block.
    private static ReadOnlySpan<long> Window => [-1, -1, 0, 0];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Run(CipherJob* jobs, int count, bool seal)
    {
        Vector128<byte>* allCounters = GcmState.AllCounters;
        Vector128<byte>* stream = stackalloc Vector128<byte>[12];
        GcmState state = default;
        for (CipherJob* job = jobs, end = jobs + count; job < end; job++)
        {
            if (job + KeysAhead < end && job[KeysAhead].Key != job->Key)
                new GcmKey(job[KeysAhead].Key).Prefetch();

            GcmKey key = new(job->Key);
            state.Begin(key, job, allCounters);
            byte* payload = job->Esp + PayloadOffset;
            byte* tail = payload + (job->Length & -Stride);
            if (tail > payload)
            {
                if (seal)
                    SealStrides(key, &state, payload, tail, stream);
                else
                    GcmStrides<TSum>.Run(key, &state, payload, tail, 0);
            }

            // The tag's mask E(J0) comes first in the stream, and the tail's blocks follow it.
            int left = job->Length & (Stride - 1);
            if (left <= 3 * 16)
                state.MakeFour(key, allCounters, state.Counters, stream);
            else
                state.MakeEight(key, allCounters, state.Counters, stream);
            if (left > 7 * 16)
                state.MakeFour(key, state.Counters + 7, state.Counters + 8, stream + 8);

            if (seal)
                FinishSealing(job, &state, tail, stream);
            else
                FinishOpening(job, &state, tail, stream);
        }

        // The nonce has the first round key in it. The store stays because the state's address has escaped.
        state.Nonce = default;
    }

    // The hash needs ciphertext, so it runs one stride behind.
    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static void SealStrides(GcmKey key, GcmState* state, byte* data, byte* end, Vector128<byte>* stream)
    {
        state->MakeEight(key, state->Counters, state->Counters + 1, stream);
        state->Counters += 8;
        ((AesQuad*)stream)[0].XorInto(data);
        ((AesQuad*)stream)[1].XorInto(data + 64);
        if (data + Stride < end)
            GcmStrides<TSum>.Run(key, state, data + Stride, end, Stride);
        GcmStrides<TSum>.Hash(key, state, end - Stride);
    }

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static void FinishSealing(CipherJob* job, GcmState* state, byte* data, Vector128<byte>* stream) =>
        Finish(job, state, data, stream, seal: true);

    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    private static void FinishOpening(CipherJob* job, GcmState* state, byte* data, Vector128<byte>* stream) =>
        Finish(job, state, data, stream, seal: false);

    // Applies the stream to less than a stride, hashes that and the lengths with one reduction, and settles the ICV.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Finish(CipherJob* job, GcmState* state, byte* data, Vector128<byte>* stream, bool seal)
    {
        GcmKey key = new(job->Key);
        nint left = job->Length & (Stride - 1);
        byte* icv = data + left;
        Vector128<byte>* tagMask = stream++;
        Vector128<ulong>* power = key.Power(((left + 15) >> 4) + 1);
        Vector128<ulong> lengths = Vector128.Create(BinaryPrimitives.ReverseEndianness(key.AadBits),
            BinaryPrimitives.ReverseEndianness((ulong)job->Length * 8));

        TSum sum = default;
        sum.Start(state->Hash, lengths.AsByte(), power - 1, key.Power(1));
        for (; left > 32; left -= 32, data += 32, stream += 2, power += 2)
            sum.Add(Apply(data, stream[0], seal), Apply(data + 16, stream[1], seal), power);
        if (left > 16)
            sum.Add(Apply(data, stream[0], seal), ApplyPart(data + 16, left - 16, stream[1], seal), power);
        else if (left > 0)
            sum.Add(ApplyPart(data, left, stream[0], seal), power);

        Vector128<byte> tag = sum.Reduce() ^ *tagMask;
        if (seal)
            StoreIcv(icv, key.IcvSize, tag);
        else
            job->Ok = IcvMatches(icv, key.IcvSize, tag);
    }

    // Returns the ciphertext.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<byte> Apply(byte* data, Vector128<byte> stream, bool seal)
    {
        Vector128<byte> input = Vector128.Load(data), output = input ^ stream;
        output.Store(data);
        return seal ? output : input;
    }

    // The last block moves in whole 8-byte words. The excess lies in the ICV, which has at least 8, and is unchanged.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<byte> ApplyPart(byte* data, nint size, Vector128<byte> stream, bool seal)
    {
        Vector128<byte> mask = Vector128.LoadUnsafe(
            ref Unsafe.As<long, byte>(ref MemoryMarshal.GetReference(Window)), (nuint)(16 - size));
        if (size > 8)
            return Apply(data, stream & mask, seal) & mask;

        Vector128<byte> input = Vector128.CreateScalar(*(ulong*)data).AsByte(), output = input ^ (stream & mask);
        *(ulong*)data = output.AsUInt64().ToScalar();
        return (seal ? output : input) & mask;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void StoreIcv(byte* icv, int size, Vector128<byte> tag)
    {
        if (size == 16)
        {
            tag.Store(icv);
            return;
        }

        *(ulong*)icv = tag.AsUInt64().ToScalar();
        if (size == 12)
            *(uint*)(icv + 8) = tag.AsUInt32().GetElement(2);
    }

    // In constant time: only the ICV's size steers a branch.
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool IcvMatches(byte* icv, int size, Vector128<byte> tag)
    {
        ulong difference = *(ulong*)icv ^ tag.AsUInt64().ToScalar(), upper = tag.AsUInt64().GetElement(1);
        if (size == 16)
            difference |= *(ulong*)(icv + 8) ^ upper;
        else if (size == 12)
            difference |= *(uint*)(icv + 8) ^ (uint)upper;
        return difference == 0;
    }
}

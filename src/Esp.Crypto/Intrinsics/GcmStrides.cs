using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace Esp.Crypto;

/// <summary>
/// The body of a long packet, eight blocks at a time. The running hash is kept one multiplication short, so that it
/// can start as the AAD block itself.
/// </summary>
internal static unsafe class GcmStrides<TSum> where TSum : struct, IGhashSum
{
    public const int Size = 128;

    /// <summary>
    /// Applies the key stream from <paramref name="data"/> to <paramref name="end"/>. Between the AES rounds, so that
    /// both units work at once, it hashes the stride that lies <paramref name="lag"/> bytes behind.
    /// </summary>
    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    public static void Run(GcmKey key, GcmState* state, byte* data, byte* end, nint lag)
    {
        Vector128<byte>* keys = key.RoundKeys, lastKey = keys + key.Rounds, counters = state->Counters;
        for (; data < end; data += Size, counters += 8)
        {
            byte* hashed = data - lag;
            Vector128<byte> nonce = state->Nonce;
            AesQuad front = new(nonce, counters), back = new(nonce, counters + 4);
            TSum sum = default;
            Round(ref front, ref back, keys[1]);
            sum.Start(Block(hashed, 5), Block(hashed, 6), key.Power(2), key.Power(1));
            Round(ref front, ref back, keys[2]);
            Round(ref front, ref back, keys[3]);
            sum.Add(Block(hashed, 3), Block(hashed, 4), key.Power(4));
            Round(ref front, ref back, keys[4]);
            Round(ref front, ref back, keys[5]);
            sum.Add(Block(hashed, 1), Block(hashed, 2), key.Power(6));
            Round(ref front, ref back, keys[6]);
            Round(ref front, ref back, keys[7]);
            sum.Add(state->Hash, Block(hashed, 0), key.Power(8));
            Round(ref front, ref back, keys[8]);
            Round(ref front, ref back, keys[9]);
            state->Hash = sum.Reduce() ^ Block(hashed, 7);
            for (Vector128<byte>* more = keys + 10; more < lastKey; more += 2)
            {
                Round(ref front, ref back, more[0]);
                Round(ref front, ref back, more[1]);
            }

            Vector128<byte> last = *lastKey;
            front.LastRound(last);
            back.LastRound(last);
            front.XorInto(data);
            back.XorInto(data + 64);
        }

        state->Counters = counters;
    }

    /// <summary>Hashes one stride.</summary>
    [MethodImpl(MethodImplOptions.NoInlining | MethodImplOptions.AggressiveOptimization)]
    public static void Hash(GcmKey key, GcmState* state, byte* data)
    {
        TSum sum = default;
        sum.Start(Block(data, 5), Block(data, 6), key.Power(2), key.Power(1));
        sum.Add(Block(data, 3), Block(data, 4), key.Power(4));
        sum.Add(Block(data, 1), Block(data, 2), key.Power(6));
        sum.Add(state->Hash, Block(data, 0), key.Power(8));
        state->Hash = sum.Reduce() ^ Block(data, 7);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector128<byte> Block(byte* data, int index) => Vector128.Load(data + (index * 16));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Round(ref AesQuad front, ref AesQuad back, Vector128<byte> key)
    {
        front.Round(key);
        back.Round(key);
    }
}

using System.Numerics;

namespace Esp.Core;

/// <summary>
/// Cuts the ledger's ranges into blocks of one size, and hands each block out once. They come in a secret order, so a
/// block does not show how many were taken before it. Any worker may take, while the control thread refills.
/// </summary>
/// <param name="space">The family of the ranges.</param>
/// <param name="indexBits">A range has 2 to this power of blocks. It must be even.</param>
internal sealed class IvBlocks(IvSpace space, int indexBits)
{
    private const int ShuffleRounds = 12;

    private readonly SecretFunction _secret = new();
    private readonly int _blockBits = BitOperations.PopCount(space.CounterBits) - indexBits;

    /// <summary>The range in use and the next one, each as the ledger's random IV in it.</summary>
    private readonly ulong[] _ranges = new ulong[2];
    private ulong _taken;
    private ulong _supplied;

    /// <summary>The bits of an IV that count within its block.</summary>
    public ulong CounterBits => (1UL << _blockBits) - 1;

    /// <summary>Gives the first IV of a block. False if no range is left.</summary>
    public bool TryTake(out ulong first)
    {
        for (ulong taken; (taken = Volatile.Read(ref _taken)) < Volatile.Read(ref _supplied);)
        {
            // A range's place is written again only once all its blocks are taken, and then the swap fails.
            ulong range = Volatile.Read(ref _ranges[(taken >> indexBits) % 2]);
            if (Interlocked.CompareExchange(ref _taken, taken + 1, taken) != taken)
                continue;
            first = (range & ~space.CounterBits) | (Shuffle(taken, range) << _blockBits);
            return true;
        }
        first = 0;
        return false;
    }

    /// <summary>
    /// Gives an IV in the first half of a block. Two runs that have drawn one block then meet only if they go far.
    /// </summary>
    public bool TryTakeAtRandomPoint(out ulong first)
    {
        if (!TryTake(out first))
            return false;
        first |= _secret.Of(first, ulong.MaxValue) & (CounterBits >> 1);
        return true;
    }

    /// <summary>Adds a range if no more than half of one is left.</summary>
    /// <exception cref="IOException">The ledger cannot record a range.</exception>
    public void Refill(IvLedger ledger)
    {
        ulong blocks = 1UL << indexBits;
        ulong range = _supplied - Volatile.Read(ref _taken) <= blocks / 2 ? ledger.Reserve(space) : 0;
        if (range == 0)
            return;
        _ranges[(_supplied >> indexBits) % 2] = range;
        Volatile.Write(ref _supplied, _supplied + blocks);
    }

    /// <summary>Gives up the blocks that are left. No worker may be taking one.</summary>
    public void Discard() => Volatile.Write(ref _taken, _supplied);

    /// <summary>
    /// Permutes the low bits of an index. A Feistel network is a permutation under any round function.
    /// </summary>
    private ulong Shuffle(ulong index, ulong range)
    {
        int halfBits = indexBits / 2;
        ulong half = (1UL << halfBits) - 1, left = (index >> halfBits) & half, right = index & half;
        for (ulong round = 0; round < ShuffleRounds; round++)
            (left, right) = (right, left ^ (_secret.Of(range, (round << 32) | right) & half));
        return (left << halfBits) | right;
    }
}

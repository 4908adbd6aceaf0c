using System.Numerics;

namespace Esp.Core;

/// <summary>
/// The anti-replay window (RFC 4303 3.4.3). Any number of threads may check and commit at once, without a lock, and
/// each number is accepted at most once.
/// </summary>
/// <remarks>
/// Numbers are grouped in blocks of 32. A ring of slots holds each block's bits in one word with the ring's lap, so one
/// compare-and-swap both recycles a slot and claims numbers in it. A commit raises the top first and reads it again
/// after the slot. Hence a slot of another lap is an older one whenever the number is still inside the window: the
/// thread that wrote a newer lap had already moved the window past it.
/// </remarks>
internal unsafe struct ReplayWindow
{
    public const int BlockSize = 32;

    private ulong _top;
    private ulong* _slots;
    private int _slotBits;

    /// <summary>The exact width; 0 accepts everything, and only follows the top.</summary>
    public int Width { get; private set; }

    /// <summary>The highest number accepted.</summary>
    public ulong Top => Volatile.Read(ref _top);

    public static int BytesFor(int width) => width == 0 ? 0 : sizeof(ulong) << SlotBitsFor(width);

    /// <summary>Starts with every number up to <paramref name="top"/> counted as seen.</summary>
    /// <param name="width">0, or at least <see cref="BlockSize"/>.</param>
    /// <param name="top">The highest number seen so far.</param>
    /// <param name="slots"><see cref="BytesFor"/> bytes of zeros.</param>
    public void Start(int width, ulong top, ulong* slots)
    {
        (Width, _top, _slotBits) = (width, top, SlotBitsFor(width));
        _slots = slots;
        if (width == 0)
            return;
        ulong last = top / BlockSize;
        for (ulong behind = 0; behind <= last && behind < 1UL << _slotBits; behind++)
            *Slot(last - behind) = Lap(last - behind) | uint.MaxValue;
        *Slot(last) = Lap(last) | (uint.MaxValue >> (BlockSize - 1 - (int)(top % BlockSize)));
    }

    /// <summary>Moves the window to the end of the numbers, and returns where it stood.</summary>
    public ulong Close() => Interlocked.Exchange(ref _top, ulong.MaxValue);

    [MethodImpl(AggressiveInlining)]
    public readonly void Prefetch(uint sequence) => Cache.Prefetch(Slot(sequence / BlockSize));

    /// <summary>Before the cipher: false for a sure replay. It changes nothing, as the packet may be forged.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool Check(ulong sequence)
    {
        ulong top = Top;
        if (sequence > top || Width == 0)
            return true;
        return top - sequence < (uint)Width
            && (Seen(Volatile.Read(ref *Slot(sequence / BlockSize)), sequence / BlockSize) >> (int)sequence & 1) == 0;
    }

    /// <summary>After authentication: claims consecutive numbers, all of one block.</summary>
    /// <returns>A bit for each number that is accepted, the lowest for <paramref name="first"/>.</returns>
    [MethodImpl(AggressiveInlining)]
    public uint Commit(ulong first, int count)
    {
        ulong last = first + (uint)count - 1, top = Top;
        while (last > top && Interlocked.CompareExchange(ref _top, last, top) != top)
            top = Top;
        uint all = uint.MaxValue >> (BlockSize - count);
        if (Width == 0)
            return all;

        ulong block = first / BlockSize;
        ulong* slot = Slot(block);
        int shift = (int)(first % BlockSize);
        while (true)
        {
            ulong word = Volatile.Read(ref *slot);
            ulong behind = Top - first;
            uint seen = Seen(word, block), fresh = (all << shift) & ~seen;
            if (behind >= (uint)Width)
                fresh &= (uint)(ulong.MaxValue << (shift + (int)Math.Min(behind - (uint)Width + 1, BlockSize)));
            if (fresh == 0 || Interlocked.CompareExchange(ref *slot, Lap(block) | seen | fresh, word) == word)
                return fresh >> shift;
        }
    }

    /// <summary>A window that is not aligned to the blocks touches one block more than it fills.</summary>
    private static int SlotBitsFor(int width) =>
        BitOperations.Log2(BitOperations.RoundUpToPowerOf2((uint)((width + BlockSize - 1) / BlockSize) + 1));

    [MethodImpl(AggressiveInlining)]
    private readonly ulong* Slot(ulong block) => _slots + (block & ((1UL << _slotBits) - 1));

    [MethodImpl(AggressiveInlining)]
    private readonly ulong Lap(ulong block) => block >> _slotBits << 32;

    [MethodImpl(AggressiveInlining)]
    private readonly uint Seen(ulong word, ulong block) => (word ^ Lap(block)) >> 32 == 0 ? (uint)word : 0;
}

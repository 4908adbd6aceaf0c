using Microsoft.Win32.SafeHandles;

namespace Esp.Core;

/// <summary>What a block is taken for, which decides how much of its file system must stay free.</summary>
internal enum RoomUse
{
    /// <summary>A further SA leaves room for rekeys and for a restart.</summary>
    Growth,

    /// <summary>A rekey leaves room for a restart, in which the same blocks may straddle a few more pages.</summary>
    Rekey,

    /// <summary>An SA that was there before a restart may take the last page.</summary>
    Restart,
}

/// <summary>
/// Deals out the blocks of a file, which has room only for the pages that a block in use touches. An offset serves one
/// size of block for good, but its room serves any size once it is free.
/// </summary>
/// <param name="file">Is extended and cut as needed.</param>
/// <param name="start">The offset of the first block.</param>
internal sealed unsafe class SparseBlocks(SafeFileHandle file, long start) : IDisposable
{
    public const long MaxLength = 256L << 30;

    private const int SlabSize = 64 << 10, RestartRoom = 128 << 10;
    private const long MostRekeyRoom = 64 << 20;

    /// <summary>For each size, by the power of two in its window's bytes, the offsets of its free blocks.</summary>
    private readonly MinHeap[] _free = [.. Enumerable.Range(0, 32).Select(_ => new MinHeap())];

    /// <summary>For each page, how many blocks in use touch it.</summary>
    private readonly NativeList<byte> _users = new();
    private readonly long _start = start;
    private long _end = start, _length = start;

    /// <summary>The offset of a block of zeros, or null if there is no room for it.</summary>
    public long? TryTake(int size, RoomUse use)
    {
        MinHeap free = FreeOf(size);
        if (free.Count == 0 && !TryAddBlocks(free, size))
            return null;
        long at = free.TakeLowest();

        // Pages are claimed now, because touching one that the system cannot give would kill the process.
        (long offset, long length) = PagesOfItsOwn(at, size);
        if (length > 0 && !(Leaves(length, use) && Libc.TryAllocate(file, offset, length)))
        {
            free.Add(at);
            return null;
        }
        CountUsers(at, size, 1);
        _length = Math.Max(_length, offset + length);
        return at;
    }

    /// <summary>Takes back a block that has been filled with zeros.</summary>
    public void Release(long at, int size)
    {
        CountUsers(at, size, -1);
        FreeOf(size).Add(at);
        (long offset, long length) = PagesOfItsOwn(at, size);
        if (length <= 0)
            return;
        Libc.PunchHole(file, offset, length);
        if (offset + length < _length)
            return;
        int last = new Span<byte>(_users.Items, (int)(offset / Libc.Page)).LastIndexOfAnyExcept((byte)0);
        Libc.Cut(file, _length = Math.Max(_start, (last + 1L) * Libc.Page));
    }

    public void Dispose()
    {
        _users.Dispose();
        foreach (MinHeap free in _free)
            free.Dispose();
    }

    private MinHeap FreeOf(int size) => _free[int.Log2(size - StateLabel.SizeWith(0))];

    /// <summary>Many of a size at once, so that the small outbound states lie on few pages.</summary>
    private bool TryAddBlocks(MinHeap free, int size)
    {
        int count = Math.Max(1, SlabSize / size);
        if (_end + (count * size) > MaxLength)
            return false;
        for (int i = 0; i < count; i++, _end += size)
            free.Add(_end);
        while ((long)_users.Count * Libc.Page < _end)
            _users.Add(0);
        return true;
    }

    private bool Leaves(long claimed, RoomUse use)
    {
        (long size, long free) = use == RoomUse.Restart ? default : Libc.RoomAround(file);
        long kept = RestartRoom + (use == RoomUse.Growth ? Math.Min(size / 16, MostRekeyRoom) : 0);
        return size == 0 || free - claimed >= kept;
    }

    /// <summary>The pages of a free block that no other uses. Only its first and last can be shared.</summary>
    private (long Offset, long Length) PagesOfItsOwn(long at, int size)
    {
        long first = at / Libc.Page, last = (at + size - 1) / Libc.Page;
        (first, last) = (first + (_users.Items[first] == 0 ? 0 : 1), last - (_users.Items[last] == 0 ? 0 : 1));
        return (first * Libc.Page, (last + 1 - first) * Libc.Page);
    }

    private void CountUsers(long at, int size, int step)
    {
        for (long page = at / Libc.Page; page * Libc.Page < at + size; page++)
            _users.Items[page] += (byte)step;
    }
}

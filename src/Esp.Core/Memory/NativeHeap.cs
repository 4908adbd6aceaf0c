namespace Esp.Core;

/// <summary>
/// Zeroed, cache-aligned memory for tables and SAs, packed onto few pages so that a lookup seldom misses the TLB.
/// Small blocks lie in slabs of one size each. An empty slab serves any size, and a huge page of empty slabs goes back
/// to the system. Freeing wipes. Only the control thread calls it.
/// </summary>
internal sealed unsafe class NativeHeap : IDisposable
{
    private const int Line = 64, LargestPooled = 8192, SlabSize = 64 << 10;

    /// <summary>For each size, the first of its slabs that have a free block.</summary>
    private readonly nint[] _openSlabs = new nint[(LargestPooled / Line) + 1];
    private readonly MinHeap _emptySlabs = new();
    private readonly Dictionary<nint, nuint> _mappings = [];

    public long BytesInUse { get; private set; }

    /// <summary>What it has taken from the system and not given back.</summary>
    public long BytesHeld { get; private set; }

    /// <summary>Allocations that would take <see cref="BytesInUse"/> past this fail.</summary>
    public long Limit { get; set; } = long.MaxValue;

    /// <summary>What a block of this size adds to <see cref="BytesInUse"/>.</summary>
    public static long Rounded(long size) =>
        size > LargestPooled ? (size + Libc.Page - 1) & -Libc.Page : (Math.Max(size, 1) + Line - 1) & -Line;

    public T* Allocate<T>(int count = 1) where T : unmanaged => (T*)Allocate((long)count * sizeof(T));

    /// <exception cref="InsufficientMemoryException"/>
    public void* Allocate(long size)
    {
        size = Rounded(size);
        if (size > Limit - BytesInUse)
            throw Exhausted();
        void* block = size > LargestPooled ? Map((nuint)size) : FromPool((int)size);
        BytesInUse += size;
        BytesHeld += size > LargestPooled ? size : 0;
        return block;
    }

    public void Free(void* block, long size)
    {
        size = Rounded(size);
        BytesInUse -= size;
        NativeMemory.Clear(block, (nuint)size);
        if (size > LargestPooled)
        {
            BytesHeld -= size;
            _mappings.Remove((nint)block);
            Libc.Unmap(block, (nuint)size);
            return;
        }
        var slab = (Slab*)((nint)block & -SlabSize);
        if (slab->IsFull)
            Open(slab);
        *(nint*)block = slab->FreeBlocks;
        slab->FreeBlocks = (nint)block;
        if (--slab->BlocksInUse == 0)
            Retire(slab);
    }

    public void Dispose()
    {
        foreach ((nint memory, nuint size) in _mappings)
            Libc.Unmap((void*)memory, size);
        _mappings.Clear();
        _emptySlabs.Dispose();
    }

    private static InsufficientMemoryException Exhausted() => new("the dataplane has no memory left for its tables");

    private static Slab* FirstOfHugePage(Slab* slab) => (Slab*)((nint)slab & -Libc.HugePage);

    private void* FromPool(int size)
    {
        var slab = (Slab*)_openSlabs[size / Line];
        if (slab == null)
            Open(slab = NewSlab(size));
        var block = (nint*)slab->FreeBlocks;
        if (block != null)
        {
            slab->FreeBlocks = *block;
            *block = 0;
        }
        else
        {
            block = (nint*)((byte*)slab + slab->FirstUnused);
            slab->FirstUnused += size;
        }
        slab->BlocksInUse++;
        if (slab->IsFull)
            Close(slab);
        return block;
    }

    private Slab* NewSlab(int blockSize)
    {
        if (_emptySlabs.Count == 0)
        {
            byte* hugePage = Map(Libc.HugePage);
            for (int at = 0; at < Libc.HugePage; at += SlabSize)
                _emptySlabs.Add((long)(hugePage + at));
        }
        var slab = (Slab*)_emptySlabs.TakeLowest();
        if (FirstOfHugePage(slab)->SlabsInUse++ == 0)
            BytesHeld += Libc.HugePage;

        // Slabs start their blocks on different lines, or the first of each would compete for one set of the cache.
        int colour = (int)((long)slab / SlabSize * 13 % (Libc.Page / Line));
        (slab->BlockSize, slab->FirstUnused) = (blockSize, (1 + colour) * Line);
        return slab;
    }

    private void Retire(Slab* slab)
    {
        Close(slab);
        while (slab->FreeBlocks != 0)
        {
            var block = (nint*)slab->FreeBlocks;
            slab->FreeBlocks = *block;
            *block = 0;
        }
        _emptySlabs.Add((long)slab);
        if (--FirstOfHugePage(slab)->SlabsInUse > 0)
            return;
        Libc.Discard(FirstOfHugePage(slab), Libc.HugePage);
        BytesHeld -= Libc.HugePage;
    }

    private void Open(Slab* slab)
    {
        slab->Previous = null;
        slab->Next = (Slab*)_openSlabs[slab->BlockSize / Line];
        if (slab->Next != null)
            slab->Next->Previous = slab;
        _openSlabs[slab->BlockSize / Line] = (nint)slab;
    }

    private void Close(Slab* slab)
    {
        if (slab->Next != null)
            slab->Next->Previous = slab->Previous;
        if (slab->Previous != null)
            slab->Previous->Next = slab->Next;
        else
            _openSlabs[slab->BlockSize / Line] = (nint)slab->Next;
    }

    private byte* Map(nuint size)
    {
        byte* memory = Libc.Map(size);
        if (memory == null)
            throw Exhausted();
        _mappings.Add((nint)memory, size);
        return memory;
    }

    /// <summary>The first line of a slab.</summary>
    private struct Slab
    {
        /// <summary>Link the slabs of one size that have a free block.</summary>
        public Slab* Previous, Next;

        /// <summary>The blocks that have been freed, linked by their first words.</summary>
        public nint FreeBlocks;
        public int BlockSize, BlocksInUse, FirstUnused;

        /// <summary>The first slab of a huge page counts this for the whole page, even while it is empty.</summary>
        public int SlabsInUse;

        public readonly bool IsFull => FreeBlocks == 0 && FirstUnused + BlockSize > SlabSize;
    }
}

namespace Esp.Core;

/// <summary>
/// Zeroed, cache-aligned memory for tables and SAs, packed onto few pages so that a lookup seldom misses the TLB.
/// Freeing wipes. Only the control thread calls it.
/// </summary>
internal sealed unsafe class NativeHeap : IDisposable
{
    private const int Line = 64;
    private const int LargestPooled = 8192;
    private const int ChunkSize = 4 << 20;

    private readonly nint[] _freeLists = new nint[(LargestPooled / Line) + 1];
    private readonly Dictionary<nint, nuint> _mappings = [];
    private byte* _next;
    private byte* _end;

    public long BytesInUse { get; private set; }

    /// <summary>Allocations that would take <see cref="BytesInUse"/> past this fail.</summary>
    public long Limit { get; set; } = long.MaxValue;

    public T* Allocate<T>(int count = 1) where T : unmanaged => (T*)Allocate((long)count * sizeof(T));

    /// <exception cref="InsufficientMemoryException"/>
    public void* Allocate(long size)
    {
        size = Rounded(size);
        if (size > Limit - BytesInUse)
            throw Exhausted();
        void* block = size > LargestPooled ? Map((nuint)size) : FromPool((int)size);
        BytesInUse += size;
        return block;
    }

    public void Free(void* block, long size)
    {
        size = Rounded(size);
        BytesInUse -= size;
        NativeMemory.Clear(block, (nuint)size);
        if (size > LargestPooled)
        {
            _mappings.Remove((nint)block);
            Libc.Unmap(block, (nuint)size);
            return;
        }
        *(nint*)block = _freeLists[size / Line];
        _freeLists[size / Line] = (nint)block;
    }

    public void Dispose()
    {
        foreach ((nint memory, nuint size) in _mappings)
            Libc.Unmap((void*)memory, size);
        _mappings.Clear();
    }

    private static long Rounded(long size) => (Math.Max(size, 1) + Line - 1) & -Line;

    private static InsufficientMemoryException Exhausted() => new("the dataplane has no memory left for its tables");

    private void* FromPool(int size)
    {
        var block = (nint*)_freeLists[size / Line];
        if (block != null)
        {
            _freeLists[size / Line] = *block;
            *block = 0;
            return block;
        }
        if (_end - _next < size)
        {
            _next = Map(ChunkSize);
            _end = _next + ChunkSize;
        }
        _next += size;
        return _next - size;
    }

    private byte* Map(nuint size)
    {
        byte* memory = Libc.Map(size);
        if (memory == null)
            throw Exhausted();
        _mappings.Add((nint)memory, size);
        return memory;
    }
}

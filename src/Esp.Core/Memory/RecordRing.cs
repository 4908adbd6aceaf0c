namespace Esp.Core;

/// <summary>
/// A bounded queue from one thread to one other, of records that are a header and any number of bytes. Its capacity is
/// a power of two, and at least twice the longest record.
/// </summary>
internal readonly unsafe struct RecordRing<T>(NativeHeap heap, int capacity) where T : unmanaged
{
    /// <summary>In the place of a record's length: the next one is at the start.</summary>
    private const long Wrapped = -1;

    private readonly byte* _bytes = heap.Allocate<byte>(capacity);
    private readonly long* _written = heap.Allocate<long>();
    private readonly long* _read = heap.Allocate<long>();

    public bool IsEmpty => Volatile.Read(ref *_written) == *_read;

    /// <summary>For the writer.</summary>
    public bool IsHalfFull => *_written - Volatile.Read(ref *_read) > capacity / 2;

    public bool TryPush(in T header, ReadOnlySpan<byte> data = default)
    {
        long at = *_written & (capacity - 1), size = SizeOf(data.Length);
        long gap = at + size > capacity ? capacity - at : 0;
        if (*_written + gap + size - Volatile.Read(ref *_read) > capacity)
            return false;
        *(long*)(_bytes + at) = Wrapped;
        var record = (long*)(_bytes + (gap == 0 ? at : 0));
        *record = data.Length;
        *(T*)(record + 1) = header;
        data.CopyTo(new((T*)(record + 1) + 1, data.Length));
        Volatile.Write(ref *_written, *_written + gap + size);
        return true;
    }

    /// <summary>The oldest record, which stays until <see cref="Pop"/>; or null.</summary>
    public T* Peek(out ReadOnlySpan<byte> data)
    {
        data = default;
        if (IsEmpty)
            return null;
        long at = *_read & (capacity - 1);
        if (*(long*)(_bytes + at) == Wrapped)
        {
            Volatile.Write(ref *_read, *_read + capacity - at);
            at = 0;
        }
        var header = (T*)(_bytes + at + sizeof(long));
        data = new(header + 1, (int)*(long*)(_bytes + at));
        return header;
    }

    public void Pop() => Volatile.Write(ref *_read, *_read + SizeOf(*(long*)(_bytes + (*_read & (capacity - 1)))));

    /// <summary>Moves the records that are there now to the end of a list, without gaps.</summary>
    public void MoveTo(NativeList<byte> list)
    {
        for (long end = Volatile.Read(ref *_written); *_read < end; Pop())
        {
            T* header = Peek(out ReadOnlySpan<byte> data);
            Wire.Copy((byte*)header, list.Extend(sizeof(T) + data.Length), sizeof(T) + data.Length);
        }
    }

    /// <summary>Wipes it. Neither thread may use it any more.</summary>
    public void Free()
    {
        heap.Free(_bytes, capacity);
        heap.Free(_written, sizeof(long));
        heap.Free(_read, sizeof(long));
    }

    private static long SizeOf(long length) => (sizeof(long) + sizeof(T) + length + 7) & ~7;
}

namespace Esp.Core;

/// <summary>A bounded queue from one thread to one other. Its capacity is a power of two.</summary>
internal readonly unsafe struct SpscRing<T>(NativeHeap heap, int capacity) where T : unmanaged
{
    private readonly T* _items = heap.Allocate<T>(capacity);
    private readonly uint* _written = heap.Allocate<uint>();
    private readonly uint* _read = heap.Allocate<uint>();

    public bool IsEmpty => Volatile.Read(ref *_written) == *_read;

    public bool TryPush(in T item)
    {
        if (*_written - Volatile.Read(ref *_read) == capacity)
            return false;
        _items[*_written & (capacity - 1)] = item;
        Volatile.Write(ref *_written, *_written + 1);
        return true;
    }

    public bool TryPop(T* item)
    {
        if (IsEmpty)
            return false;
        *item = _items[*_read & (capacity - 1)];
        Volatile.Write(ref *_read, *_read + 1);
        return true;
    }
}

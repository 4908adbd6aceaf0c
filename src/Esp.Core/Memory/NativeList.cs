namespace Esp.Core;

/// <summary>A growing list for the control thread, which must not wake the garbage collector.</summary>
internal sealed unsafe class NativeList<T> : IDisposable where T : unmanaged
{
    private int _capacity;

    public T* Items { get; private set; }

    public int Count { get; private set; }

    public ReadOnlySpan<byte> Bytes => new(Items, Count * sizeof(T));

    /// <summary>Appends items that the caller is to fill.</summary>
    public T* Extend(int count)
    {
        if (Count + count > _capacity)
        {
            int capacity = (int)Math.Min(int.MaxValue, 2L * (Count + count));
            Items = (T*)NativeMemory.Realloc(Items, (nuint)capacity * (nuint)sizeof(T));
            _capacity = capacity;
        }
        Count += count;
        return Items + Count - count;
    }

    public void Add(in T item) => *Extend(1) = item;

    public T Pop() => Items[--Count];

    public void Truncate(int count) => Count = count;

    public void Clear() => Count = 0;

    public void Dispose()
    {
        NativeMemory.Free(Items);
        Items = null;
        Count = _capacity = 0;
    }
}

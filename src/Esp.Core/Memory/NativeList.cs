namespace Esp.Core;

/// <summary>A growing list for the control thread, which must not wake the garbage collector.</summary>
internal sealed unsafe class NativeList<T> : IDisposable where T : unmanaged
{
    /// <summary>A list keeps up to so much room when it is emptied.</summary>
    private const int KeptBytes = 1 << 20;

    private int _capacity;

    public T* Items { get; private set; }

    public int Count { get; private set; }

    public ReadOnlySpan<byte> Bytes => new(Items, Count * sizeof(T));

    /// <summary>Appends items that the caller is to fill.</summary>
    public T* Extend(int count)
    {
        if (Count + count > _capacity)
            Resize((int)Math.Min(int.MaxValue, 2L * (Count + count)));
        Count += count;
        return Items + Count - count;
    }

    public void Add(in T item) => *Extend(1) = item;

    public T Pop() => Items[--Count];

    /// <summary>Like <see cref="Extend"/>, it may move the items.</summary>
    public void Truncate(int count)
    {
        Count = count;
        if (count < _capacity / 4 && (long)_capacity * sizeof(T) > KeptBytes)
            Resize(Math.Max(2 * count, 1));
    }

    public void Clear() => Truncate(0);

    public void Dispose()
    {
        NativeMemory.Free(Items);
        Items = null;
        Count = _capacity = 0;
    }

    private void Resize(int capacity)
    {
        Items = (T*)NativeMemory.Realloc(Items, (nuint)capacity * (nuint)sizeof(T));
        _capacity = capacity;
    }
}

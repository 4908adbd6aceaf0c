namespace Esp.Core;

/// <summary>
/// A binary heap of free places in native memory. Taking the lowest first keeps what is in use on few pages.
/// </summary>
internal sealed unsafe class MinHeap : IDisposable
{
    private readonly NativeList<long> _items = new();

    public int Count => _items.Count;

    public void Add(long item)
    {
        _items.Extend(1);
        long* items = _items.Items;
        int at = Count - 1;
        for (; at > 0 && items[(at - 1) / 2] > item; at = (at - 1) / 2)
            items[at] = items[(at - 1) / 2];
        items[at] = item;
    }

    public long TakeLowest()
    {
        long* items = _items.Items;
        long lowest = items[0], last = _items.Pop();
        int at = 0;
        for (int child = 1; child < Count; at = child, child = (2 * at) + 1)
        {
            child += child + 1 < Count && items[child + 1] < items[child] ? 1 : 0;
            if (last <= items[child])
                break;
            items[at] = items[child];
        }
        items[at] = last;
        return lowest;
    }

    public void Dispose() => _items.Dispose();
}

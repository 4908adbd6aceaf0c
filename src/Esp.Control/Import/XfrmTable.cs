using System.Collections;

namespace Esp.Control;

/// <summary>States or policies, oldest first, which can also be found by what Linux tells them apart by.</summary>
internal sealed class XfrmTable<T>(Func<T, object> keyOf) : IReadOnlyCollection<T> where T : XfrmRecord
{
    private readonly LinkedList<T> _records = [];

    /// <summary>The oldest with that key and no obstacle, or null if all with that key have one.</summary>
    private Dictionary<object, LinkedListNode<T>?> _byKey = [];

    public int Count => _records.Count;

    public bool HasKeyOf(T record) => _byKey.ContainsKey(keyOf(record));

    /// <summary>The one that Linux takes for the same. A mark, or any other obstacle, may tell two apart.</summary>
    public T? FindSame(T record) => record.Obstacle is null ? _byKey.GetValueOrDefault(keyOf(record))?.Value : null;

    public void Add(T record)
    {
        LinkedListNode<T> node = _records.AddLast(record);
        object key = keyOf(record);
        _byKey[key] = _byKey.GetValueOrDefault(key) ?? (record.Obstacle is null ? node : null);
    }

    /// <summary>Takes what <see cref="FindSame"/> has given.</summary>
    public void Remove(T record)
    {
        _byKey.Remove(keyOf(record), out LinkedListNode<T>? node);
        _records.Remove(node!);
    }

    public void Clear()
    {
        _records.Clear();
        _byKey = [];
    }

    public IEnumerator<T> GetEnumerator() => _records.GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => GetEnumerator();
}

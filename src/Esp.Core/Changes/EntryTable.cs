namespace Esp.Core;

/// <summary>
/// The entries of one kind, by id, and the steps by which a transaction changes them. Only <see cref="Build"/> can
/// fail, and it shows workers nothing. These members belong to the control thread.
/// </summary>
internal abstract unsafe class EntryTable
{
    private readonly Hashing _hashing = new();

    protected EntryTable(NativeHeap heap, Rcu rcu)
    {
        (Heap, Rcu) = (heap, rcu);
        Ids = new(heap, rcu, entry => _hashing.Of(0, entry->Id));
    }

    public HashIndex<Entry> Ids { get; }

    protected NativeHeap Heap { get; }

    protected Rcu Rcu { get; }

    public Entry* Find(in Name id) => Find(Ids, _hashing, id);

    public static Entry* Find(HashIndex<Entry> ids, in Hashing hashing, in Name id)
    {
        HashIndex<Entry>.Probe probe = ids.Find(hashing.Of(0, id));
        Entry* entry;
        do
            entry = probe.Next();
        while (entry != null && entry->Id.CompareTo(id) != 0);
        return entry;
    }

    /// <summary>Allocates all that the entry will need, room in the indexes too.</summary>
    /// <param name="spec">The body of the change. It starts with the id.</param>
    /// <param name="old">The entry that has this id now, or null.</param>
    /// <param name="now">In nanoseconds.</param>
    public abstract Entry* Build(byte* spec, Entry* old, long now);

    /// <summary>Adds the entry beside the one that it replaces, hidden in the current view.</summary>
    public abstract void Publish(Entry* entry, Entry* old, View current);

    /// <summary>Sets the view in which a published entry is hidden.</summary>
    public virtual void Hide(Entry* entry, View view)
    {
    }

    public abstract void Unpublish(Entry* entry);

    /// <summary>Follows each round of <see cref="Publish"/> or <see cref="Unpublish"/>.</summary>
    public virtual void Flush()
    {
    }

    /// <summary>Frees an entry that no worker can reach.</summary>
    public virtual void Free(Entry* entry) => Heap.Free(entry, entry->Size);

    /// <summary>Follows each change, made or abandoned: see <see cref="HashIndex{T}.Settle"/>.</summary>
    public virtual void Settle() => Ids.Settle();

    protected T* Allocate<T>(in Name id, int extraBytes = 0) where T : unmanaged
    {
        var entry = (Entry*)Heap.Allocate(sizeof(T) + extraBytes);
        entry->Id = id;
        entry->Size = sizeof(T) + extraBytes;
        return (T*)entry;
    }
}

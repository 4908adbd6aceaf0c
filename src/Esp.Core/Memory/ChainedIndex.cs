namespace Esp.Core;

/// <summary>An entry of a <see cref="ChainedIndex{T}"/>.</summary>
internal unsafe interface IChained<T> where T : unmanaged, IChained<T>
{
    /// <summary>The next entry with the same key, or null. Workers follow it.</summary>
    static abstract T** NextOf(T* entry);

    /// <summary>The entry before it, or null for the first. Only the control thread reads it.</summary>
    static abstract T** PreviousOf(T* entry);

    static abstract bool HaveOneKey(T* first, T* second);
}

/// <summary>
/// An index for keys that any number of entries may share. Only the first entry of each key takes a slot, and the
/// others hang on it. So adding and removing take the same time however many there are, and a crowded key does not
/// lengthen the probes for other keys.
/// </summary>
internal sealed unsafe class ChainedIndex<T>(NativeHeap heap, Rcu rcu, HashIndex<T>.HashOf hashOf)
    where T : unmanaged, IChained<T>
{
    /// <summary>The first entry of each key. Reserve room here for every entry that is to be added.</summary>
    public HashIndex<T> Firsts { get; } = new(heap, rcu, hashOf);

    public void Add(T* entry)
    {
        HashIndex<T>.Probe probe = Firsts.Find(hashOf(entry));
        T* first;
        do
            first = probe.Next();
        while (first != null && !T.HaveOneKey(first, entry));
        if (first == null)
        {
            Firsts.Add(entry);
            return;
        }
        rcu.Meter.Count();
        T* next = *T.NextOf(first);
        *T.NextOf(entry) = next;
        *T.PreviousOf(entry) = first;
        if (next != null)
            *T.PreviousOf(next) = entry;
        Volatile.Write(ref *(nint*)T.NextOf(first), (nint)entry);
    }

    /// <summary>The entry keeps its link to the next, for a worker that stands on it.</summary>
    public void Remove(T* entry)
    {
        rcu.Meter.Count();
        T* previous = *T.PreviousOf(entry), next = *T.NextOf(entry);
        if (next != null)
            *T.PreviousOf(next) = previous;
        if (previous != null)
            Volatile.Write(ref *(nint*)T.NextOf(previous), (nint)next);
        else if (next != null)
            Firsts.Replace(entry, next);
        else
            Firsts.Remove(entry);
    }
}

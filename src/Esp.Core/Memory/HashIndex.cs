using System.Numerics;

namespace Esp.Core;

/// <summary>
/// Pointers to entries, found by hash. The control thread writes while workers read. A probe finds each entry that is
/// in the index for the probe's whole length, and may find others: callers compare keys. A few entries may share a key;
/// for more, use a <see cref="ChainedIndex{T}"/>.
/// </summary>
internal sealed unsafe class HashIndex<T> where T : unmanaged
{
    /// <summary>After <see cref="Settle"/>, for an index that is larger than <see cref="KeptSlots"/>.</summary>
    public const int MostSlotsPerEntry = 8;

    private const int KeptSlots = 512;

    // A slot is 0, a tombstone, or a pointer under 16 bits of its hash. The word before the slots is their mask.
    private const ulong Tombstone = 1;
    private const ulong PointerBits = (1UL << 48) - 1;

    private readonly NativeHeap _heap;
    private readonly Rcu _rcu;
    private readonly HashOf _hashOf;
    private nint _slots;
    private int _occupied;
    private int _reserved;

    public HashIndex(NativeHeap heap, Rcu rcu, HashOf hashOf)
    {
        (_heap, _rcu, _hashOf) = (heap, rcu, hashOf);
        _slots = (nint)NewSlots(16);
    }

    public delegate ulong HashOf(T* entry);

    public int Count { get; private set; }

    /// <summary>Whether lookups are likely to miss the first-level cache, so that prefetching pays.</summary>
    public bool IsLarge => Count > 64;

    public int Capacity => (int)Slots[-1] + 1;

    private ulong* Slots => (ulong*)Volatile.Read(ref _slots);

    [MethodImpl(AggressiveInlining)]
    public Probe Find(ulong hash) => new(Slots, hash);

    /// <summary>
    /// Fetches the slots of a burst's hashes, and then one line of each first candidate, so that the cache misses of
    /// different packets overlap.
    /// </summary>
    public void Prefetch(ulong* hashes, int count, int offsetInEntry)
    {
        ulong* slots = Slots;
        ulong mask = slots[-1];
        for (int i = 0; i < count; i++)
            Cache.Prefetch(slots + (hashes[i] & mask));
        for (int i = 0; i < count; i++)
            Cache.Prefetch((byte*)new Probe(slots, hashes[i]).Next() + offsetInEntry);
    }

    /// <summary>
    /// For a walk by the control thread: the entry at a position below <see cref="Capacity"/>, or null.
    /// </summary>
    public T* At(int position) => Slots[position] > Tombstone ? (T*)(Slots[position] & PointerBits) : null;

    /// <summary>Makes room, so that as many further calls of <see cref="Add"/> cannot fail.</summary>
    public void Reserve(int count)
    {
        if ((long)(_occupied + _reserved + count) * 5 > (long)Capacity * 2)
            Rebuild((int)BitOperations.RoundUpToPowerOf2((uint)(Count + _reserved + count) * 4));
        _reserved += count;
    }

    public void CancelReservations() => _reserved = 0;

    /// <summary>Ends a change: forgets what is still reserved, and gives back room that is no longer needed.</summary>
    public void Settle()
    {
        CancelReservations();
        if (Capacity <= Math.Max(KeptSlots, (long)Count * MostSlotsPerEntry))
            return;
        try
        {
            Rebuild((int)BitOperations.RoundUpToPowerOf2((uint)Math.Max(KeptSlots, Count * 4)));
        }
        catch (InsufficientMemoryException)
        {
            // The larger slots serve as well, and the next change tries again.
        }
    }

    public void Add(T* entry)
    {
        _reserved--;
        Count++;
        Place(Slots, entry);
    }

    /// <summary>Puts an entry of the same key in another's place, so that a probe finds one of the two.</summary>
    public void Replace(T* old, T* entry)
    {
        ulong* slot = Slots + PositionOf(old);
        Volatile.Write(ref *slot, (*slot & ~PointerBits) | (ulong)entry);
    }

    public void Remove(T* entry)
    {
        ulong* slots = Slots;
        ulong at = PositionOf(entry);
        Count--;
        Volatile.Write(ref slots[at], Tombstone);

        // No probe needs the tombstones at the end of a cluster.
        for (; slots[at] == Tombstone && slots[(at + 1) & slots[-1]] == 0; at = (at - 1) & slots[-1])
        {
            Volatile.Write(ref slots[at], 0);
            _occupied--;
        }
    }

    [MethodImpl(AggressiveInlining)]
    private static ulong TagOf(ulong hash) => (hash & ~PointerBits) | (1UL << 48);

    private static long SizeOf(int capacity) => (capacity + 1L) * sizeof(ulong);

    private ulong* NewSlots(int capacity)
    {
        var slots = (ulong*)_heap.Allocate(SizeOf(capacity)) + 1;
        slots[-1] = (ulong)capacity - 1;
        return slots;
    }

    private ulong PositionOf(T* entry)
    {
        ulong* slots = Slots;
        ulong hash = _hashOf(entry), at = hash & slots[-1];
        while ((slots[at] & PointerBits) != (ulong)entry)
            at = (at + 1) & slots[-1];
        _rcu.Meter.Count(1 + (int)((at - hash) & slots[-1]));
        return at;
    }

    private void Place(ulong* slots, T* entry)
    {
        ulong hash = _hashOf(entry), at = hash & slots[-1];
        while (slots[at] > Tombstone)
            at = (at + 1) & slots[-1];
        _rcu.Meter.Count(1 + (int)((at - hash) & slots[-1]));
        _occupied += slots[at] == 0 ? 1 : 0;
        Volatile.Write(ref slots[at], TagOf(hash) | (ulong)entry);
    }

    private void Rebuild(int capacity)
    {
        ulong* old = Slots, slots = NewSlots(capacity);
        int oldCapacity = Capacity;
        _occupied = 0;
        for (int i = 0; i < oldCapacity; i++)
        {
            if (At(i) != null)
                Place(slots, At(i));
        }
        Volatile.Write(ref _slots, (nint)slots);
        _rcu.Synchronize();
        _heap.Free(old - 1, SizeOf(oldCapacity));
    }

    internal struct Probe(ulong* slots, ulong hash)
    {
        private readonly ulong _tag = TagOf(hash);
        private ulong _position = hash;

        /// <summary>The next candidate, or null after the last.</summary>
        [MethodImpl(AggressiveInlining)]
        public T* Next()
        {
            while (true)
            {
                ulong slot = Volatile.Read(ref slots[_position++ & slots[-1]]);
                if ((slot ^ _tag) <= PointerBits)
                    return (T*)(slot ^ _tag);
                if (slot == 0)
                    return null;
            }
        }
    }
}

using static Esp.Dataplane.NativeSecurity;

namespace Esp.Dataplane;

/// <summary>An SA on an inline NIC, from its arrival until no ring can hold a frame of it.</summary>
internal struct NicSlot
{
    /// <summary>Empty once the card has given it up.</summary>
    public InlineSa OnCard;
    public Address Destination;
    public uint Spi;
    public SlotState State;

    /// <summary>The queues that may hold its frames. Outbound, workers add to them.</summary>
    public ulong Queues;

    /// <summary>Of a retiring slot: the queues that have turned once since.</summary>
    public ulong TurnedOnce;
}

internal enum SlotState : byte
{
    Free,
    Active,

    /// <summary>Its SA is gone, but frames of it may still wait in a ring.</summary>
    Retiring,

    /// <summary>The card would not give it up, so its SPI is never used there again.</summary>
    Stuck,
}

/// <summary>The slots of one direction of an inline NIC. For the control thread.</summary>
internal sealed unsafe class NicSlots(NativeHeap heap, nint card)
{
    /// <summary>These are ixgbe's limits. It reports success for an inbound SA that it has no room for.</summary>
    public const int Capacity = 1024, Destinations = 128;

    private readonly NicSlot* _slots = heap.Allocate<NicSlot>(Capacity);
    private int _retiring;

    /// <summary>No slot from here on was ever used.</summary>
    private int _used;

    public bool HasRetiring => _retiring > 0;

    /// <summary>Null if there is none.</summary>
    public NicSlot* Find(uint spi)
    {
        for (NicSlot* slot = _slots; slot < _slots + _used; slot++)
        {
            if (slot->Spi == spi && slot->State != SlotState.Free)
                return slot;
        }
        return null;
    }

    /// <summary>Null if there is none. It stays free until its state is set.</summary>
    public NicSlot* FindFree()
    {
        NicSlot* slot = _slots;
        while (slot < _slots + _used && slot->State != SlotState.Free)
            slot++;
        _used += slot == _slots + _used && _used < Capacity ? 1 : 0;
        return slot < _slots + _used ? slot : null;
    }

    public bool HasRoomFor(in Address destination)
    {
        Span<Address> known = stackalloc Address[Destinations];
        int count = 0;
        for (NicSlot* slot = _slots; slot < _slots + _used; slot++)
        {
            if (slot->State == SlotState.Free)
                continue;
            if (slot->Destination == destination)
                return true;
            if (count < Destinations && !known[..count].Contains(slot->Destination))
                known[count++] = slot->Destination;
        }
        return count < Destinations;
    }

    public void TakeOffCard(NicSlot* slot)
    {
        if (slot->OnCard.Session != 0 && esp_card_remove(card, &slot->OnCard) != 0)
            slot->State = SlotState.Stuck;
    }

    public void Retire(NicSlot* slot)
    {
        if (slot->State == SlotState.Stuck)
            return;
        slot->State = SlotState.Retiring;
        _retiring++;
        ReleaseIfDrained(slot);
    }

    /// <summary>Takes what <see cref="RingWatch.TakeTurned"/> gives.</summary>
    public void Advance(ulong turned)
    {
        for (NicSlot* slot = _slots; slot < _slots + _used; slot++)
        {
            if (slot->State != SlotState.Retiring)
                continue;
            slot->Queues &= ~(turned & slot->TurnedOnce);
            slot->TurnedOnce |= turned;
            ReleaseIfDrained(slot);
        }
    }

    /// <summary>Only for a port that has stopped.</summary>
    public void Clear()
    {
        for (NicSlot* slot = _slots; slot < _slots + _used; slot++)
            TakeOffCard(slot);
    }

    private void ReleaseIfDrained(NicSlot* slot)
    {
        if (slot->Queues != 0)
            return;
        _retiring--;
        TakeOffCard(slot);
        if (slot->State != SlotState.Stuck)
            *slot = default;
    }
}

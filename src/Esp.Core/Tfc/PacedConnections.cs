namespace Esp.Core;

/// <summary>
/// The connections that have an SA with dummy packets or a constant rate. The control thread writes; the
/// <see cref="Pacer"/> reads.
/// </summary>
internal sealed unsafe class PacedConnections(NativeHeap heap)
{
    private readonly nint* _slots = heap.Allocate<nint>(SaSpec.MaxPaced);

    /// <summary>No slot from this one on has ever been used.</summary>
    public int End { get; private set; }

    /// <summary>Null for a free slot.</summary>
    public Connection* this[int slot] => (Connection*)Volatile.Read(ref _slots[slot]);

    /// <exception cref="InsufficientMemoryException">All slots are taken.</exception>
    public void Acquire(Sa* sa)
    {
        if (!sa->Settings.Tfc.IsPaced)
            return;
        Connection* connection = sa->Connection;
        if (connection->PacedSas == 0)
        {
            int slot = new Span<nint>(_slots, SaSpec.MaxPaced).IndexOf(0);
            if (slot < 0)
                throw new InsufficientMemoryException($"at most {SaSpec.MaxPaced} connections can send dummy packets");
            connection->PacedSlot = slot;
            Volatile.Write(ref _slots[slot], (nint)connection);
            End = Math.Max(End, slot + 1);
        }
        connection->PacedSas++;
        sa->HoldsPacedSlot = true;
    }

    /// <summary>True if the connection has left its slot; workers must then pass before it may be freed.</summary>
    public bool Release(Sa* sa)
    {
        if (!sa->HoldsPacedSlot || --sa->Connection->PacedSas > 0)
            return false;
        Volatile.Write(ref _slots[sa->Connection->PacedSlot], 0);
        return true;
    }
}

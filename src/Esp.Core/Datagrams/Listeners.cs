namespace Esp.Core;

/// <summary>Where the control plane receives datagrams. The control thread sets them, and any worker may ask.</summary>
internal sealed unsafe class Listeners(NativeHeap heap, Rcu rcu, Memberships memberships)
{
    /// <summary>Each list ends at a slot without an address.</summary>
    private volatile Slot* _current = heap.Allocate<Slot>(Listener.Max + 1);
    private Slot* _spare = heap.Allocate<Slot>(Listener.Max + 1);

    /// <summary>True also for a fragment whose port is not known yet.</summary>
    public bool Want(Packet* packet)
    {
        for (Slot* slot = _current; !slot->Listener.Address.IsNone; slot++)
        {
            if (slot->Listener.Address == packet->DestinationAddress && (packet->IsUnvettedFragment
                || (packet->Protocol == IpProtocol.Udp && packet->TryGetPorts(out _, out int port)
                    && port == slot->Listener.UdpPort)))
                return true;
        }
        return false;
    }

    /// <summary>A group beyond the room in <see cref="Memberships"/> is received, but not reported.</summary>
    public void Set(ReadOnlySpan<Listener> listeners)
    {
        Slot* next = _spare, old = _current;
        foreach (Listener listener in listeners[..Math.Min(listeners.Length, Listener.Max)])
        {
            *next = new(listener, memberships.Acquire(listener.Address, default));
            memberships.Publish(next++->Membership, 1);
        }
        *next = default;
        _current = _spare;
        _spare = old;
        rcu.Synchronize();
        for (; !old->Listener.Address.IsNone; old++)
        {
            memberships.Publish(old->Membership, -1);
            memberships.Release(old->Membership);
        }
    }

    private readonly record struct Slot(Listener Listener, ushort Membership);
}

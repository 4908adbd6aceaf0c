namespace Esp.Core;

/// <summary>The name that ties policies to SAs. It lasts as long as any of them uses it.</summary>
internal unsafe struct Connection
{
    public Entry Entry;

    /// <summary>The head of its outbound SAs, linked by <see cref="Sa.Older"/>.</summary>
    public Sa* Newest;

    /// <summary>Never used for another connection, so it may be kept where a pointer may not.</summary>
    public ulong Serial;
    public int References;

    /// <summary>Its place in <see cref="PacedConnections"/>, while <see cref="PacedSas"/> is above 0.</summary>
    public int PacedSlot;
    public int PacedSas;

    /// <summary>When a worker may next report that it lacks an SA. A race costs one event more.</summary>
    public long NextSaNeededAt;

    /// <summary>The newest outbound SA that may still send; failing that the newest; failing that null.</summary>
    public readonly Sa* Choose(View view, long now)
    {
        Sa* newest = null;
        for (Sa* sa = Newest; sa != null; sa = sa->Older)
        {
            if (sa->HiddenIn == view)
                continue;
            if (!sa->IsExpired(now) && !sa->IsExhausted)
                return sa;
            newest = newest == null ? sa : newest;
        }
        return newest;
    }
}

/// <summary>Connections by name, for the control thread.</summary>
internal sealed unsafe class Connections
{
    private readonly Hashing _hashing = new();
    private readonly NativeHeap _heap;
    private readonly HashIndex<Entry> _names;
    private ulong _lastSerial;

    public Connections(NativeHeap heap, Rcu rcu)
    {
        _heap = heap;
        _names = new(heap, rcu, entry => _hashing.Of(0, entry->Id));
    }

    public Connection* Acquire(in Name name)
    {
        var connection = (Connection*)EntryTable.Find(_names, _hashing, name);
        if (connection == null)
        {
            _names.CancelReservations();
            _names.Reserve(1);
            connection = _heap.Allocate<Connection>();
            connection->Entry.Id = name;
            connection->Serial = ++_lastSerial;
            _names.Add(&connection->Entry);
        }
        connection->References++;
        return connection;
    }

    /// <summary>For a holder that no worker can reach. Null is allowed.</summary>
    public void Release(Connection* connection)
    {
        if (connection == null || --connection->References > 0)
            return;
        _names.Remove(&connection->Entry);
        _heap.Free(connection, sizeof(Connection));
    }
}

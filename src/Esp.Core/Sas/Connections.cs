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

    /// <summary>If not null, neither this outbound SA nor any newer one will ever send again.</summary>
    public Sa* LastSpent;

    /// <summary>Its SAs in each direction, with those that are built and not yet published.</summary>
    public int InboundSas, OutboundSas;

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
            if (newest != null)
                continue;
            newest = sa;
            Sa* spent = LastSpent;
            sa = spent == null ? sa : spent;
        }
        return newest;
    }

    /// <summary>Links an outbound SA in as the next newer than another of its own, or than none.</summary>
    public void Link(Sa* sa, Sa* older)
    {
        LastSpent = null;
        sa->Older = older;
        sa->Newer = older == null ? null : older->Newer;
        if (older != null)
            older->Newer = sa;
        fixed (Sa** newest = &Newest)
            Volatile.Write(ref *(nint*)(sa->Newer == null ? newest : &sa->Newer->Older), (nint)sa);
    }

    /// <summary>The SA keeps its link to the older ones, for a worker that stands on it.</summary>
    public void Unlink(Sa* sa)
    {
        LastSpent = null;
        if (sa->Older != null)
            sa->Older->Newer = sa->Newer;
        if (sa->Newer != null)
            sa->Newer->Older = sa->Older;
        else
            Newest = sa->Older;
    }

    /// <summary>
    /// Lets workers skip the spent SAs at the head of the list, so that a packet does not pay for each. Call only while
    /// no SA is hidden.
    /// </summary>
    public void SkipSpent(long now)
    {
        Sa* last = null;
        for (Sa* sa = Newest; sa != null && !sa->IsStandingBy(now) && (sa->IsExpired(now) || sa->IsExhausted);
            sa = sa->Older)
            last = sa;
        LastSpent = last;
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

    public void Settle() => _names.Settle();

    /// <summary>For a holder that no worker can reach. Null is allowed.</summary>
    public void Release(Connection* connection)
    {
        if (connection == null || --connection->References > 0)
            return;
        _names.Remove(&connection->Entry);
        _heap.Free(connection, sizeof(Connection));
    }
}

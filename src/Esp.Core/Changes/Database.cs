namespace Esp.Core;

/// <summary>Applies changes under traffic, all or none: build, publish, wait, unpublish, wait, free.</summary>
internal sealed unsafe class Database(Gateway gateway) : IDisposable
{
    /// <summary>In the order of <see cref="EntryKind"/>.</summary>
    private readonly EntryTable[] _tables = [gateway.Sas, gateway.Policies, gateway.Routes, gateway.StaticNeighbors];
    private readonly NativeList<Change> _changes = new();

    /// <summary>Returns once packets use the changes that a <see cref="ChangeWriter"/> made.</summary>
    /// <exception cref="InsufficientMemoryException">A table is full. Nothing has changed.</exception>
    /// <exception cref="IOException">IVs or sequence numbers cannot be reserved. Nothing has changed.</exception>
    public void Apply(ReadOnlySpan<byte> changes, long now)
    {
        Prepare(changes, now);
        Commit(now);
    }

    /// <summary>
    /// The part of <see cref="Apply"/> that can fail. It abandons any changes that were still waiting.
    /// </summary>
    public void Prepare(ReadOnlySpan<byte> changes, long now)
    {
        Abandon();
        PrepareMore(changes, now);
    }

    /// <summary>Adds to the changes that wait. If it fails, all are abandoned.</summary>
    public void PrepareMore(ReadOnlySpan<byte> changes, long now)
    {
        try
        {
            fixed (byte* start = changes)
            {
                for (byte* at = start; at < start + changes.Length;)
                {
                    ChangeHeader header = *(ChangeHeader*)at;
                    Build(header, at + sizeof(ChangeHeader), now);
                    at += sizeof(ChangeHeader) + header.Length;
                }
            }
            gateway.RefillIvs();
            gateway.States.Prepare(now);
        }
        catch
        {
            Abandon();
            throw;
        }
    }

    public void Commit(long now)
    {
        Publish();
        foreach (Change change in Changes)
        {
            if (change.Kind == EntryKind.Sa && change.New != null)
                gateway.Monitor.Review((Sa*)change.New, now);
        }
        Settle();
    }

    /// <summary>Forgets the prepared changes, if there are any.</summary>
    public void Abandon()
    {
        foreach (Change change in Changes)
        {
            if (change.New != null)
                _tables[(int)change.Kind].Free(change.New);
        }
        Settle();
    }

    public void Mark()
    {
        Abandon();
        foreach (EntryTable table in _tables)
        {
            for (int i = 0; i < table.Ids.Capacity; i++)
            {
                Meter.Count();
                if (table.Ids.At(i) != null)
                    table.Ids.At(i)->IsMarked = true;
            }
        }
    }

    /// <summary>
    /// Commits the changes that wait, and with them deletes every marked entry that they leave alone.
    /// </summary>
    public void Sweep(long now)
    {
        foreach (Change change in Changes)
        {
            if (change.Old != null)
                change.Old->IsMarked = false;
        }
        for (int kind = 0; kind < _tables.Length; kind++)
        {
            HashIndex<Entry> ids = _tables[kind].Ids;
            for (int i = 0; i < ids.Capacity; i++)
            {
                Meter.Count();
                if (ids.At(i) != null && ids.At(i)->IsMarked)
                    _changes.Add(new Change { Kind = (EntryKind)kind, Old = ids.At(i) });
            }
        }
        Commit(now);
    }

    public void Dispose() => _changes.Dispose();

    private WorkMeter Meter => gateway.Rcu.Meter;

    private MeteredChanges Changes => new(_changes, Meter);

    private void Build(ChangeHeader header, byte* body, long now)
    {
        Meter.Count();
        EntryTable table = _tables[(int)header.Kind];
        Change* change = _changes.Extend(1);
        *change = new Change { Kind = header.Kind, Old = table.Find(*(Name*)body) };
        if (header.IsDeletion)
            return;
        table.Ids.Reserve(1);
        change->New = table.Build(body, change->Old, now);
    }

    private void Publish()
    {
        View current = gateway.View, next = current == View.Even ? View.Odd : View.Even;
        foreach (Change change in Changes)
        {
            EntryTable table = _tables[(int)change.Kind];
            if (change.New != null)
            {
                table.Ids.Add(change.New);
                table.Publish(change.New, change.Old, current);
            }
            if (change.Old != null)
                table.Hide(change.Old, next);
        }
        Flush();
        gateway.View = next;
        gateway.Rcu.Synchronize();

        foreach (Change change in Changes)
        {
            EntryTable table = _tables[(int)change.Kind];
            if (change.New != null)
                table.Hide(change.New, View.Neither);
            if (change.Old != null)
            {
                table.Ids.Remove(change.Old);
                table.Unpublish(change.Old);
            }
        }
        Flush();
        gateway.Rcu.Synchronize();

        foreach (Change change in Changes)
        {
            if (change.Old != null)
                _tables[(int)change.Kind].Free(change.Old);
        }
    }

    private void Flush()
    {
        foreach (EntryTable table in _tables)
            table.Flush();
    }

    private void Settle()
    {
        _changes.Clear();
        foreach (EntryTable table in _tables)
            table.Settle();
    }

    /// <summary>Goes through the changes, and counts a step for each.</summary>
    private struct MeteredChanges(NativeList<Change> changes, WorkMeter meter)
    {
        private int _taken;

        public readonly Change Current => changes.Items[_taken - 1];

        public readonly MeteredChanges GetEnumerator() => this;

        public bool MoveNext()
        {
            meter.Count();
            return ++_taken <= changes.Count;
        }
    }

    private struct Change
    {
        public EntryKind Kind;
        public Entry* Old;
        public Entry* New;
    }
}

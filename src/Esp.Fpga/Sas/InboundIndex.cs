namespace Esp.Fpga;

/// <summary>
/// Places identifiers in the core's index, which cannot be read back. SAs with one identifier share an entry, and it
/// points at the one written last.
/// </summary>
internal sealed class InboundIndex(IRegisters registers, int slots)
{
    public const int Rows = 1 << RowBits;

    private const int RowBits = 10, Ways = 4;

    private readonly (Identifier Identifier, int Users)[] _entries = new (Identifier, int)[Ways * Rows];

    /// <summary>By slot. The order is 0 until the SA is published.</summary>
    private readonly (int Entry, long Order)[] _users = new (int, long)[slots];
    private long _lastOrder;

    /// <summary>The entry that has or can take the identifier; -1 if others hold all of its places.</summary>
    public int Find(in Identifier identifier)
    {
        ulong hash = identifier.Hash();
        int free = -1;
        for (int way = 0; way < Ways; way++)
        {
            int entry = (way * Rows) + (int)((hash >> (way * RowBits)) % Rows);
            if (_entries[entry].Users > 0 && _entries[entry].Identifier == identifier)
                return entry;
            if (_entries[entry].Users == 0 && free < 0)
                free = entry;
        }
        return free;
    }

    public void Reserve(int entry, in Identifier identifier, int slot)
    {
        _entries[entry] = (identifier, _entries[entry].Users + 1);
        _users[slot] = (entry, 0);
    }

    public bool IsReservedFor(int slot, in Identifier identifier) =>
        _entries[_users[slot].Entry].Identifier == identifier;

    public void Publish(int slot)
    {
        _users[slot].Order = ++_lastOrder;
        Point(_users[slot].Entry, slot);
    }

    public void Remove(int slot)
    {
        int entry = _users[slot].Entry;
        _users[slot] = default;
        int heir = --_entries[entry].Users > 0 ? NewestUser(entry) : -1;
        if (heir >= 0)
            Point(entry, heir);
        else
            registers.Run(Command.WriteIndex, entry);
    }

    private int NewestUser(int entry)
    {
        (int Slot, long Order) newest = (-1, 0);
        for (int slot = 0; slot < _users.Length; slot++)
        {
            if (_users[slot].Entry == entry && _users[slot].Order > newest.Order)
                newest = (slot, _users[slot].Order);
        }
        return newest.Slot;
    }

    private void Point(int entry, int slot)
    {
        Span<byte> bytes = stackalloc byte[Identifier.EntrySize];
        _entries[entry].Identifier.WriteEntry(bytes, slot);
        registers.Run(Command.WriteIndex, entry, bytes);
    }
}

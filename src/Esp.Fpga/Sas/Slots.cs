using Esp.Model;

namespace Esp.Fpga;

/// <summary>One SA's tenancy of a slot. Generations are unique and never 0, so default is no slot.</summary>
internal readonly record struct CoreSlot(Direction Direction, ushort Number, uint Generation)
{
    public bool IsNone => Generation == 0;
}

/// <summary>Which slots of one direction are taken.</summary>
internal sealed class Slots(Direction direction, int count)
{
    private readonly uint[] _generations = new uint[count];
    private readonly bool[] _isWritten = new bool[count];
    private int _next;

    /// <summary>A random start, so that frames still queued from an earlier driver's time match nothing.</summary>
    private uint _lastGeneration = (uint)Random.Shared.Next();

    public int Free { get; private set; } = count;

    /// <summary>Generations never wrap: a stale mark must not match a later key.</summary>
    public bool CanTake => Free > 0 && _lastGeneration < uint.MaxValue;

    public CoreSlot Take()
    {
        while (_generations[_next] != 0)
            _next = (_next + 1) % _generations.Length;
        var slot = new CoreSlot(direction, (ushort)_next, _generations[_next] = ++_lastGeneration);
        _next = (_next + 1) % _generations.Length;
        Free--;
        return slot;
    }

    public void Check(CoreSlot slot)
    {
        if (slot.IsNone || slot.Direction != direction || slot.Number >= _generations.Length
            || _generations[slot.Number] != slot.Generation)
            throw new InvalidOperationException("the slot is not reserved");
    }

    /// <summary>A second key under one generation would seal frames whose IVs were drawn for the first.</summary>
    public void NoteWritten(CoreSlot slot)
    {
        Check(slot);
        if (_isWritten[slot.Number])
            throw new InvalidOperationException("a slot is written once; reserve another");
        _isWritten[slot.Number] = true;
    }

    public void Release(CoreSlot slot)
    {
        Check(slot);
        _generations[slot.Number] = 0;
        _isWritten[slot.Number] = false;
        Free++;
    }
}

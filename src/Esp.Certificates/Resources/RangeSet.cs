namespace Esp.Certificates;

/// <summary>Addresses or AS identifiers from one to another, both included.</summary>
internal readonly record struct Block(UInt128 First, UInt128 Last)
{
    /// <summary>A number whose lowest <paramref name="count"/> bits are set.</summary>
    public static UInt128 Ones(int count) => count == 0 ? 0 : UInt128.MaxValue >> (128 - count);

    /// <summary>The length of the prefix that equals this block, if one does (RFC 3779 2.2.3.7).</summary>
    public int? PrefixLength(int bits)
    {
        int free = 128 - (int)UInt128.LeadingZeroCount(First ^ Last);
        return (First & Ones(free)) == 0 && (Last & Ones(free)) == Ones(free) ? bits - free : null;
    }
}

/// <summary>A set of numbers, as sorted blocks that neither overlap nor touch. Immutable.</summary>
internal sealed class RangeSet
{
    public static readonly RangeSet Empty = new([]);

    private readonly List<Block> _blocks = [];

    public RangeSet(IEnumerable<Block> blocks)
    {
        foreach (Block block in blocks.OrderBy(block => block.First))
        {
            if (_blocks is [.., var last] && (block.First <= last.Last || block.First - 1 == last.Last))
                _blocks[^1] = last with { Last = UInt128.Max(last.Last, block.Last) };
            else
                _blocks.Add(block);
        }
    }

    public IReadOnlyList<Block> Blocks => _blocks;

    public bool Contains(Block block) =>
        Reaching(block.First) is { } own && own.First <= block.First && block.Last <= own.Last;

    public bool Overlaps(Block block) => Reaching(block.First)?.First <= block.Last;

    /// <summary>The lowest block that does not end before <paramref name="number"/>.</summary>
    private Block? Reaching(UInt128 number)
    {
        int low = 0, high = _blocks.Count;
        while (low < high)
        {
            int middle = (low + high) / 2;
            (low, high) = _blocks[middle].Last < number ? (middle + 1, high) : (low, middle);
        }
        return low < _blocks.Count ? _blocks[low] : null;
    }
}

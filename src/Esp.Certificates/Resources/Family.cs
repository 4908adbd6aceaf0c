namespace Esp.Certificates;

/// <summary>The values of the address spaces are their AFIs.</summary>
internal enum Space { Ipv4 = 1, Ipv6 = 2, Asn, Rdi }

/// <summary>What is delegated as one list. Each SAFI makes a family of its own (RFC 3779 2.2.3.3).</summary>
internal readonly record struct Family(Space Space, byte? Safi = null)
{
    public static readonly Family Ipv4 = new(Space.Ipv4), Ipv6 = new(Space.Ipv6);
    public static readonly Family Asn = new(Space.Asn), Rdi = new(Space.Rdi);

    public bool IsAddress => Space is Space.Ipv4 or Space.Ipv6;

    public int Bits => Space == Space.Ipv6 ? 128 : 32;

    public Block Whole => new(0, Block.Ones(Bits));

    /// <summary>The order of encoding: by AFI, then without a SAFI, then by SAFI.</summary>
    public int Rank => ((int)Space << 9) + (Safi + 1 ?? 0);

    public override string ToString() => Space.ToString().ToLowerInvariant() + (Safi is null ? "" : $"-safi-{Safi}");
}

/// <summary>What a certificate says of one family.</summary>
/// <param name="Family">Whose blocks these are.</param>
/// <param name="Blocks">In the order of the certificate; null for "inherit".</param>
internal sealed record Holding(Family Family, IReadOnlyList<Block>? Blocks)
{
    /// <summary>The canonical holdings for loose blocks, where a null block stands for "inherit".</summary>
    public static List<Holding> Merge(IEnumerable<(Family Family, Block? Block)> items) =>
    [
        .. items.GroupBy(item => item.Family, item => item.Block).OrderBy(blocks => blocks.Key.Rank).Select(blocks =>
            blocks.All(block => block is null) ? new Holding(blocks.Key, null)
            : blocks.Contains(null) ? throw new InvalidDataException($"{blocks.Key} cannot both inherit and list")
            : new Holding(blocks.Key, new RangeSet(blocks.Select(block => block!.Value)).Blocks)),
    ];
}

namespace Esp.Certificates;

/// <summary>The resources of one certificate, with "inherit" resolved from above (RFC 3779 2.3 and 3.3).</summary>
internal sealed class Delegation
{
    private const byte Unicast = 1;

    private readonly Certificate _holder;

    // Null where the top of the path inherits, so that nobody can tell what is held.
    private readonly Dictionary<Family, RangeSet?> _held = [];

    public Delegation(Certificate holder, Delegation? above)
    {
        _holder = holder;
        foreach ((Family family, IReadOnlyList<Block>? blocks) in holder.Holdings)
            _held[family] = blocks is null ? above?.Held(family) : new RangeSet(blocks);
    }

    public bool IsUnknown(Family family) => Held(family) is null;

    /// <summary>Null if the holder may delegate all of <paramref name="holdings"/>.</summary>
    public string? Fault(IEnumerable<Holding> holdings)
    {
        foreach ((Family family, IReadOnlyList<Block>? blocks) in holdings)
        {
            if (!_held.Keys.Any(own => own.IsAddress == family.IsAddress))
                return $"has {family} resources, but its issuer {_holder} lacks that extension";
            if (Held(family) is not { } held)
                return $"has {family} resources, but the anchor {_holder} only inherits them";
            if (ResourceText.Format(family, blocks?.Where(block => !held.Contains(block)) ?? []).FirstOrDefault()
                is { } excess)
            {
                return $"has {family} {excess}, which is not within the resources of its issuer {_holder}";
            }
        }
        return null;
    }

    /// <summary>Blocks for other SAFIs, such as labelled or VPN routes, give no right to plain addresses.</summary>
    public IpResources Addresses()
    {
        return new(Of(Space.Ipv4), Of(Space.Ipv6));

        RangeSet Of(Space space) =>
            new([.. Held(new(space))?.Blocks ?? [], .. Held(new(space, Unicast))?.Blocks ?? []]);
    }

    private RangeSet? Held(Family family) => _held.GetValueOrDefault(family, RangeSet.Empty);
}

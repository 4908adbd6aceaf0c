using System.ComponentModel;

namespace Esp.Control;

[Description("A route in the table of its port's side. It needs via, port or both.")]
internal sealed record RouteView
{
    public string? Id { get; init; }

    [ReadOnly(true)]
    public Owner? Owner { get; init; }

    public required string To { get; init; }

    public string? Via { get; init; }

    public string? Port { get; init; }

    public static RouteView From(Route route) => new()
    {
        Id = route.Id,
        Owner = route.Origin.Owner,
        To = route.To.ToString(),
        Via = Output.Address(route.Via),
        Port = route.Port.Name,
    };
}

[Description("A neighbour's Ethernet address.")]
internal sealed record NeighborView
{
    // No id holds a slash, so this marks a learned neighbour and still gives it a place in a paged list.
    private const string LearnedMark = "~/";

    [Description("Absent if it is learned.")]
    public string? Id { get; init; }

    [ReadOnly(true)]
    public Owner? Owner { get; init; }

    public required string Address { get; init; }

    public required string Mac { get; init; }

    public string? Port { get; init; }

    [ReadOnly(true), Description("Whether ARP or neighbour discovery found it.")]
    public bool Learned { get; init; }

    public static Neighbor AsEntry(NeighborSpec learned, Port port) =>
        new($"{LearnedMark}{port.Index}/{learned.Address}", learned.Address, learned.Mac, port);

    public static NeighborView From(Neighbor neighbor)
    {
        bool learned = neighbor.Id.StartsWith(LearnedMark, StringComparison.Ordinal);
        return new NeighborView
        {
            Id = learned ? null : neighbor.Id,
            Owner = learned ? null : neighbor.Origin.Owner,
            Address = neighbor.Address.ToString(),
            Mac = neighbor.Mac.ToString(),
            Port = neighbor.Port.Name,
            Learned = learned,
        };
    }
}

namespace Esp.Control;

/// <summary>One of the two ports of a first configuration.</summary>
/// <param name="IsDirect">Whether DPDK is to drive the card itself, and not share it with the kernel.</param>
internal sealed record PortPlan(Side Side, Nic Nic, bool IsDirect, Prefix[] Addresses)
{
    public string Name => Side == Side.Protected ? "lan" : "wan";

    public string Device => IsDirect ? Nic.Pci!.Address : $"net_af_packet{(int)Side},iface={Nic.Name}";

    /// <summary>Each has a default route. They replace the kernel's of their IP version.</summary>
    public Address[] NextHops { get; init; } = [];

    /// <summary>The kernel's too, as far as they make sense with these addresses. No hop means on the link.</summary>
    public IEnumerable<(Prefix To, Address Via)> Routes => NextHops
        .Select(hop => (To: new Prefix(hop with { Bytes = default }, 0), Via: hop))
        .Concat(Nic.Routes.Where(IsOfUse).Select(route => (route.To, route.Via))).DistinctBy(route => route.To);

    public bool Reaches(Address hop) => Addresses.All(own => own.Address != hop)
        && Addresses.Any(own => own.Contains(hop) || (hop.IsLinkScoped && own.Address.Version == hop.Version));

    private bool IsOfUse(KernelRoute route) => !route.To.Address.IsMulticast && !route.To.Address.IsLinkScoped
        && Addresses.All(own => own.Network != route.To)
        && (route.Via.IsUnspecified
            ? Addresses.Any(own => own.Address.Version == route.Via.Version && Nic.Addresses.Contains(own))
            : route.Via.Version == route.To.Address.Version && Reaches(route.Via));
}

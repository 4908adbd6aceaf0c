namespace Esp.Control;

/// <summary>What could be a port: an Ethernet interface of the kernel, a card on the PCI bus, or both in one.</summary>
internal sealed record Nic(Machine Machine, string? Name, PciDevice? Pci)
{
    public string Label => Name ?? Pci!.Address;

    public string Mac => Machine.Text($"{Folder}/address");

    public int Mtu => (int)(Machine.Number($"{Folder}/mtu") ?? 1500);

    /// <summary>Whether it is switched on, with or without a cable.</summary>
    public bool IsUp => Machine.Text($"{Folder}/flags") is [.., var digit] && "13579bdf".Contains(digit);

    /// <summary>The bridge or bond that it is part of.</summary>
    public string? Master => Machine.Link($"{Folder}/master");

    public Prefix[] Addresses =>
        Name is null ? [] : [.. Machine.AddressesOf(Name).Where(own => !own.Address.IsLinkScoped)];

    public IEnumerable<KernelRoute> Routes => KernelRoute.All(Machine).Where(route => route.Interface == Name);

    /// <summary>Also where the route is on a bridge, bond or VLAN above it.</summary>
    public bool CarriesDefaultRoute => Routes.Any(route => route.To.Length == 0) || Machine.Names(Folder)
        .Any(entry => entry.Split('_', 2) is ["upper", var name] && new Nic(Machine, name, null).CarriesDefaultRoute);

    private string Folder => $"/sys/class/net/{Name ?? "(none)"}";

    public static List<Nic> All(Machine machine)
    {
        const int Ethernet = 1;
        PciDevice[] cards = [.. PciDevice.All(machine).Where(device => device.IsEthernet)];
        return
        [
            .. machine.Names("/sys/class/net").Where(name => machine.Number($"/sys/class/net/{name}/type") == Ethernet)
                .Select(name => new Nic(machine, name, Array.Find(cards, card => card.Interfaces.Contains(name)))),
            .. cards.Where(card => !card.Interfaces.Any()).Select(card => new Nic(machine, null, card)),
        ];
    }

    public override string ToString()
    {
        string[] facts =
        [
            Name is null ? "" : Machine.Text($"{Folder}/carrier") == "1" ? "link up" : IsUp ? "no link" : "down",
            Machine.Number($"{Folder}/speed") is > 0 and var speed ? $"{speed} Mbit/s" : "",
            Mac,
            .. Addresses.Select(own => $"{own}"),
            Master is null ? "" : $"part of {Master}",
            CarriesDefaultRoute ? "default route" : "",
        ];
        string line = $"{Name ?? "-",-15} {Pci?.Address ?? "-",-12} {Pci?.Driver ?? "-",-10} ";
        return SafeText.Escape(line + string.Join(", ", facts.Where(fact => fact != ""))).TrimEnd();
    }
}

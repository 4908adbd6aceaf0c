namespace Esp.Control;

/// <summary>A device on a machine's PCI bus, which need not exist.</summary>
internal sealed record PciDevice(Machine Machine, string Address)
{
    private const string Bus = "/sys/bus/pci/devices";

    public bool Exists => Machine.Has(Folder);

    public bool IsEthernet => Machine.Text($"{Folder}/class").StartsWith("0x0200", StringComparison.Ordinal);

    /// <summary>DPDK drives NVIDIA's cards beside their kernel driver, not in its place.</summary>
    public bool IsBifurcated => Machine.Text($"{Folder}/vendor") == "0x15b3";

    public string? Driver => Machine.Link($"{Folder}/driver");

    public string? IommuGroup => Machine.Link($"{Folder}/iommu_group");

    /// <summary>Whether VFIO has made the group up, for lack of an IOMMU.</summary>
    public bool HasFalseGroup => Machine.Text($"/sys/kernel/iommu_groups/{IommuGroup}/name") == "vfio-noiommu";

    public int? Node => Machine.Number($"{Folder}/numa_node") is >= 0 and var node ? (int)node : null;

    /// <summary>The kernel's names for it. Those of a virtio device lie one folder deeper.</summary>
    public IEnumerable<string> Interfaces => Machine.Names(Folder)
        .Where(name => name.StartsWith("virtio", StringComparison.Ordinal)).Append(".")
        .SelectMany(name => Machine.Names($"{Folder}/{name}/net"));

    private string Folder => $"{Bus}/{Address}";

    public static IEnumerable<PciDevice> All(Machine machine) =>
        machine.Names(Bus).Select(address => new PciDevice(machine, address));
}

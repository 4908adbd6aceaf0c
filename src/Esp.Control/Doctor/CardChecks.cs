using static Esp.Control.Diagnosis;

namespace Esp.Control;

/// <summary>Whether DPDK can take each PCI device: its driver, and its IOMMU group.</summary>
internal static class CardChecks
{
    private const string Driver = "driver", Iommu = "iommu";

    public static IEnumerable<Diagnosis> Run(Examination exam)
    {
        if (exam.Cards is [])
        {
            yield return exam.Machine.Names("/sys/class/iommu") is not [] ? Ok(Iommu, "it is on")
                : exam.Settings is null ? Warning(Iommu, $"DPDK can drive no card: {NoIommu(exam)}", SwitchOn(exam))
                : Ok(Iommu, "it is off, and not needed without a PCI device");
        }
        foreach (PciDevice card in exam.Cards)
        {
            if (!card.Exists)
            {
                yield return Fault(Driver, $"there is no PCI device {card.Address}", exam.Edit("pick one of lspci -D"));
                continue;
            }
            if (!card.IsBifurcated && !IsUio(card.Driver))
            {
                foreach (Diagnosis diagnosis in Group(exam, card))
                    yield return diagnosis;
            }
            yield return Binding(card);
        }
    }

    public static bool IsUio(string? driver) => driver is "igb_uio" or "uio_pci_generic";

    private static Diagnosis Binding(PciDevice card)
    {
        string state = $"{card.Address} is bound to {card.Driver ?? "no driver"}";
        if (card.IsBifurcated)
        {
            return card.Driver is "mlx4_core" or "mlx5_core" ? Ok(Driver, state)
                : Fault(Driver, $"{state}, and DPDK needs the card's own",
                    $"dpdk-devbind.py --bind mlx5_core {card.Address}  # mlx4_core for a ConnectX-3");
        }
        return card.Driver == "vfio-pci" ? Ok(Driver, state)
            : IsUio(card.Driver) ? Warning(Driver, $"{state}, which lets it reach all memory, keys too", Bind(card))
            : Fault(Driver, $"{state}, not vfio-pci{Caution(card)}", Bind(card));
    }

    private static Diagnosis[] Group(Examination exam, PciDevice card)
    {
        if (card.IommuGroup is not { } group)
            return [Fault(Iommu, $"{card.Address} is in no IOMMU group: {NoIommu(exam)}", SwitchOn(exam))];
        if (card.HasFalseGroup)
            return [Warning(Iommu, $"{card.Address} can reach all memory, keys too: {NoIommu(exam)}", SwitchOn(exam))];

        // VFIO gives out a group only when no device in it does DMA for a driver of the kernel.
        Diagnosis[] rivals = [.. exam.Machine.Names($"/sys/kernel/iommu_groups/{group}/devices")
            .Select(address => new PciDevice(exam.Machine, address)).Except(exam.Cards)
            .Where(other => other.Driver is not (null or "vfio-pci" or "pci-stub" or "pcieport"))
            .Select(other => Fault(Iommu, $"{card.Address} shares group {group} with {other.Address}, which"
                + $" {other.Driver} drives{Caution(other)}; move the card to another slot, or give that device up",
                Bind(other)))];
        return rivals is [] ? [Ok(Iommu, $"{card.Address} is in group {group}")] : rivals;
    }

    // dpdk.service reads that file, and binds the card again at each boot.
    private static string Bind(PciDevice card) => "modprobe vfio-pci && "
        + string.Concat(card.Interfaces.Select(name => $"ip link set {Quote(name)} down && "))
        + $"dpdk-devbind.py --bind vfio-pci {card.Address} && "
        + $"echo 'pci {card.Address} vfio-pci' >> /etc/dpdk/interfaces && systemctl enable dpdk";

    private static string Caution(PciDevice card) =>
        card.Interfaces.FirstOrDefault(name => new Nic(card.Machine, name, card).CarriesDefaultRoute) is { } vital
            ? $" (take care: as {vital} it carries this machine's default route)"
            : "";

    private static string NoIommu(Examination exam) =>
        exam.Machine.Field("/proc/cpuinfo", "flags").Split(' ').Contains("hypervisor")
            ? "this virtual machine needs a virtual IOMMU, and the kernel must use it"
            : "the IOMMU (VT-d or AMD-Vi) must be on in the firmware and in the kernel";

    // AMD's is on whenever the firmware offers it. A virtual IOMMU is usually Intel's, whatever the CPU.
    private static string SwitchOn(Examination exam) => BootWith("iommu",
        exam.Machine.Has("/sys/firmware/acpi/tables/IVRS") ? "iommu=pt" : "intel_iommu=on iommu=pt");
}

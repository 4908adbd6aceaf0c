using System.Text.RegularExpressions;
using static Esp.Control.Diagnosis;

namespace Esp.Control;

/// <summary>Whether there are enough huge pages for the packet buffers.</summary>
internal static class HugePageChecks
{
    private const string Check = "huge-pages", Pools = "/sys/kernel/mm/hugepages";
    private const string Setting = "/etc/sysctl.d/80-esp.conf";

    public static IEnumerable<Diagnosis> Run(Examination exam)
    {
        HugePages choice = exam.Settings?.Dataplane.HugePages ?? HugePages.IfAvailable;
        long needed = NeededMebibytes(exam), usable = UsableMebibytes(exam.Machine, Pools);
        bool hasCards = exam.Cards is not [];

        // Without an IOMMU a card is given physical addresses, which stay put only in huge pages.
        bool isVital = Array.Exists(exam.Cards, card => CardChecks.IsUio(card.Driver) || card.HasFalseGroup);
        if (choice == HugePages.Never)
        {
            string fix = exam.Edit("take out dataplane.hugePages");
            yield return isVital ? Fault(Check, "switched off, and a card without an IOMMU needs them", fix)
                : hasCards ? Warning(Check, "switched off, which slows the cards", fix)
                : Ok(Check, "switched off");
            yield break;
        }
        string detail = $"{usable} MiB are there, and about {needed} MiB are needed";

        // The kernel deals new pages out to all nodes in turn.
        long nodes = Math.Max(1, exam.Machine.Cpus("/sys/devices/system/node/has_memory").Length);
        long pages = (exam.Machine.Number($"{Pools}/hugepages-2048kB/nr_hugepages") ?? 0) + (nodes * needed / 2);
        string reserve = $"echo vm.nr_hugepages={pages} > {Setting} && sysctl -p {Setting}";
        yield return usable >= needed ? Ok(Check, detail)
            : choice == HugePages.Required || isVital ? Fault(Check, detail, reserve)
            : hasCards || exam.Settings is null ? Warning(Check, $"{detail} for a card's full speed", reserve)
            : Ok(Check, "too few to be used, which matters little without a PCI device");
    }

    /// <summary>Somewhat more than the dataplane will ask for, which only it can tell exactly.</summary>
    public static long NeededMebibytes(Examination exam)
    {
        const int SharedBuffers = 4096, BuffersPerRing = 2048, BuffersPerWorker = 4096, Fixed = 80, PerDevice = 64;
        const int XdpBuffer = 4160, MoreForXdp = 3072;
        int workers = Math.Max(1, exam.Cores.Length), ports = Math.Max(2, exam.Ports.Count);
        int queues = exam.Settings?.Dataplane.Queues is > 0 and int set ? set : workers;
        int frame = exam.Ports.Select(port => port.Mtu).DefaultIfEmpty(1500).Max() + 128;
        int xdpPorts = exam.Ports.Count(port => port.Device.StartsWith("net_af_xdp", StringComparison.Ordinal));
        long buffer = xdpPorts > 0 ? XdpBuffer : (frame <= 2048 ? 2048 : (frame + 4095) & ~4095) + 1024;
        long buffers = SharedBuffers + (queues * ((ports * BuffersPerRing) + (xdpPorts * MoreForXdp)))
            + (workers * BuffersPerWorker);
        long total = ((buffers * buffer) >> 20) + Fixed + (ports * queues)
            + (PerDevice * (exam.Settings?.Dataplane.CryptoDevices.Count ?? 0));
        return (total + 31) / 32 * 32;
    }

    /// <summary>The free pages of a folder's pools; all of them while a dataplane runs, which has its share.</summary>
    public static long UsableMebibytes(Machine machine, string pools)
    {
        string count = machine.Text("/proc/net/unix").Contains("@esp-dataplane-core-") ? "nr" : "free";
        return machine.Names(pools).Sum(pool => long.TryParse(Regex.Match(pool, @"\d+").Value, out long kibibytes)
            ? kibibytes * (machine.Number($"{pools}/{pool}/{count}_hugepages") ?? 0) >> 10
            : 0);
    }
}

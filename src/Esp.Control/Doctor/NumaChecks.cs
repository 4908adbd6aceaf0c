using static Esp.Control.Diagnosis;

namespace Esp.Control;

/// <summary>Whether cards, cores and huge pages are on one socket.</summary>
internal static class NumaChecks
{
    private const string Check = "numa", Nodes = "/sys/devices/system/node";

    public static IEnumerable<Diagnosis> Run(Examination exam) => exam.Machine.Cpus($"{Nodes}/online").Length < 2
        ? [Ok(Check, "the machine has one node")]
        : Faults(exam).DefaultIfEmpty(Ok(Check, "no card is far from the cores"));

    private static IEnumerable<Diagnosis> Faults(Examination exam)
    {
        Machine machine = exam.Machine;
        PciDevice[] cards = [.. exam.Cards.Concat(PciDevice.All(machine).Where(card =>
            card.IsEthernet && card.Interfaces.Intersect(exam.KernelPorts.Select(port => port.Interface)).Any()))
            .Where(card => card.Node is not null)];
        int[] nodes = [.. cards.Select(card => card.Node!.Value).Distinct()];
        if (nodes.Length > 1)
        {
            yield return Warning(Check, "packets cross between sockets: move the cards to the slots of one ("
                + string.Join(", ", cards.Select(card => $"{card.Address} is on node {card.Node}")) + ")", null);
        }
        if (nodes is not [int node])
            yield break;
        if (exam.Cores.Except(machine.CpusOfNode(node)).ToArray() is [_, ..] far)
        {
            yield return Warning(Check, $"the cards are on node {node}, and core {string.Join(", ", far)} is not",
                exam.Edit($"pick dataplane.cores from {machine.Text($"{Nodes}/node{node}/cpulist")}"));
        }
        string pools = $"{Nodes}/node{node}/hugepages", count = $"{pools}/hugepages-2048kB/nr_hugepages";
        long needed = HugePageChecks.NeededMebibytes(exam), near = HugePageChecks.UsableMebibytes(machine, pools);
        if (near < needed && HugePageChecks.UsableMebibytes(machine, "/sys/kernel/mm/hugepages") >= needed
            && exam.Settings?.Dataplane.HugePages != HugePages.Never)
        {
            yield return Warning(Check, $"the cards' node {node} has {near} of the {needed} MiB of huge pages",
                $"echo {(machine.Number(count) ?? 0) + ((needed - near + 1) / 2)} > {count}  # at each boot");
        }
    }
}

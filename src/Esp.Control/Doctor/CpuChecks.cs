using static Esp.Control.Diagnosis;

namespace Esp.Control;

/// <summary>Whether the CPU has the instructions, and whether the workers have their cores to themselves.</summary>
internal static class CpuChecks
{
    public static IEnumerable<Diagnosis> Features(Examination exam)
    {
        const string Check = "cpu";
        string[] flags = exam.Machine.Field("/proc/cpuinfo", "flags").Split(' ');
        string remedy = flags.Contains("hypervisor")
            ? "give this virtual machine the host's CPU model (QEMU: -cpu host)"
            : "switch it on in the firmware, or use a newer CPU";
        string vaes = Missing("avx2", "vaes", "vpclmulqdq");
        if (Missing("aes", "pclmulqdq", "sse4_2", "popcnt") is not "" and var needed)
            yield return Fault(Check, $"the CPU lacks {needed}: {remedy}", null);
        else if (vaes != "" && exam.Settings?.Dataplane.Crypto == CryptoChoice.Vaes)
            yield return Fault(Check, $"the CPU lacks {vaes}", exam.Edit("set dataplane.crypto to \"auto\""));
        else if (Missing("avx2", "bmi2", "fma", "abm") is not "" and var wanted)
            yield return Warning(Check, $"the CPU lacks {wanted}, so the slower dataplane runs: {remedy}", null);
        else
            yield return Ok(Check, vaes == "" ? "AES-NI, AVX2 and VAES" : "AES-NI and AVX2, but no VAES");

        string Missing(params string[] names) => string.Join(", ", names.Except(flags));
    }

    public static IEnumerable<Diagnosis> Cores(Examination exam)
    {
        const string Check = "cores";
        Machine machine = exam.Machine;
        int[] online = machine.OnlineCpus, cores = [.. exam.Cores.Intersect(online)];
        foreach (int core in exam.Cores.Except(online))
        {
            string toggle = $"/sys/devices/system/cpu/cpu{core}/online";
            yield return machine.Has(toggle)
                ? Fault(Check, $"core {core} is offline", $"echo 1 > {toggle}")
                : Fault(Check, $"there is no core {core}",
                    exam.Edit($"pick dataplane.cores up to {online.LastOrDefault()}"));
        }
        if (cores is [])
            yield break;
        foreach (int core in cores)
        {
            if (Siblings(core).Intersect(cores).Where(other => other > core).ToArray() is [int twin, ..])
            {
                yield return Warning(Check, $"{core} and {twin} are threads of one core, and share its cipher units",
                    exam.Edit("pick dataplane.cores that differ in the CORE column of lscpu -e"));
            }
        }

        // The boot CPU keeps the timer, whatever nohz_full says.
        string all = string.Join(',', cores.Union(machine.IsolatedCpus).Order());
        string[] shared = [.. cores.Except(machine.IsolatedCpus).Select(core => $"{core}")];
        if (shared is [])
            yield return Ok(Check, $"isolated: {string.Join(", ", cores)}");
        else if (online.Length == 1)
            yield return Warning(Check, "the only core must serve the system too: add another", null);
        else if (cores.Contains(0))
            yield return Warning(Check, "core 0 is the system's", exam.Edit("take 0 out of dataplane.cores"));
        else
            yield return Warning(Check, $"other programs may run on core {string.Join(", ", shared)}, and delay packets"
                + (exam.Settings?.Dataplane.Cores is [_, ..] ? "" : "; name it in dataplane.cores first"),
                BootWith("cores", $"isolcpus={all} nohz_full={all} rcu_nocbs={all}"));

        int[] Siblings(int core) => machine.Cpus($"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list");
    }
}

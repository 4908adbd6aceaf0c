using System.Globalization;
using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>Which CPUs this process runs on.</summary>
internal static partial class CpuAffinity
{
    public const int MaxCpus = 1024;
    private const int MaskBytes = MaxCpus / 8;

    public static int LastAllowed() => Allowed().DefaultIfEmpty(0).Last();

    /// <summary>Moves every thread off these CPUs, if others are left. Threads made later inherit that.</summary>
    public static void Avoid(IEnumerable<int> cpus)
    {
        byte[] mask = new byte[MaskBytes];
        foreach (int cpu in Allowed().Except(cpus))
            mask[cpu / 8] |= (byte)(1 << (cpu % 8));
        if (!mask.AsSpan().ContainsAnyExcept((byte)0))
            return;

        // A thread not yet moved may start another meanwhile, so go round until none is new.
        HashSet<int> moved = [];
        for (int before = -1; before != moved.Count;)
        {
            before = moved.Count;
            foreach (string task in Directory.GetDirectories("/proc/self/task"))
            {
                int thread = int.Parse(Path.GetFileName(task), CultureInfo.InvariantCulture);
                if (moved.Add(thread))
                    _ = SetAffinity(thread, MaskBytes, mask); // Fails only for a thread that has ended.
            }
        }
    }

    private static IEnumerable<int> Allowed()
    {
        byte[] mask = new byte[MaskBytes];
        return GetAffinity(0, MaskBytes, mask) != 0 ? []
            : Enumerable.Range(0, MaxCpus).Where(cpu => ((mask[cpu / 8] >> (cpu % 8)) & 1) != 0);
    }

    [LibraryImport("libc", EntryPoint = "sched_getaffinity")]
    private static partial int GetAffinity(int thread, nuint size, Span<byte> mask);

    [LibraryImport("libc", EntryPoint = "sched_setaffinity")]
    private static partial int SetAffinity(int thread, nuint size, ReadOnlySpan<byte> mask);
}

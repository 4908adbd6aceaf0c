using System.Globalization;
using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>Which CPUs this process runs on.</summary>
internal static partial class CpuAffinity
{
    public const int MaxCpus = 1024;
    private const int MaskBytes = MaxCpus / 8;

    /// <summary>The CPUs that the process had before <see cref="Avoid"/>.</summary>
    private static byte[]? _original;

    public static int LastAllowed() => Allowed().DefaultIfEmpty(0).Last();

    /// <summary>Moves every thread off these CPUs, if others are left. Threads made later inherit that.</summary>
    public static void Avoid(IEnumerable<int> cpus)
    {
        _original ??= Mask();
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

    /// <summary>For starting a child, which inherits the CPUs of the thread that starts it.</summary>
    public static T WithAllCpus<T>(Func<T> step)
    {
        byte[] own = Mask();
        _ = SetAffinity(0, MaskBytes, _original ?? own);
        try
        {
            return step();
        }
        finally
        {
            _ = SetAffinity(0, MaskBytes, own);
        }
    }

    /// <summary>The calling thread's; empty if it cannot be had.</summary>
    private static byte[] Mask()
    {
        byte[] mask = new byte[MaskBytes];
        _ = GetAffinity(0, MaskBytes, mask);
        return mask;
    }

    private static IEnumerable<int> Allowed()
    {
        byte[] mask = Mask();
        return Enumerable.Range(0, MaxCpus).Where(cpu => ((mask[cpu / 8] >> (cpu % 8)) & 1) != 0);
    }

    [LibraryImport("libc", EntryPoint = "sched_getaffinity")]
    private static partial int GetAffinity(int thread, nuint size, Span<byte> mask);

    [LibraryImport("libc", EntryPoint = "sched_setaffinity")]
    private static partial int SetAffinity(int thread, nuint size, ReadOnlySpan<byte> mask);
}

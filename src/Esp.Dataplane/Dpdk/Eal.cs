using System.Globalization;
using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>Starts DPDK with the memory that the configuration needs, and words its failures for an operator.</summary>
internal static unsafe class Eal
{
    private const int Mebibyte = 1 << 20;

    /// <summary>Returns whether huge pages are in use.</summary>
    public static bool Start(HugePages choice, long bytes, int core, IEnumerable<DeviceName> devices)
    {
        long needed = (bytes / Mebibyte) + 1, free = FreeHugePageBytes() / Mebibyte;
        bool usesHugePages = choice == HugePages.Required || (choice == HugePages.IfAvailable && free >= needed);
        if (usesHugePages && free < needed)
        {
            throw new DataplaneException(
                $"dataplane.hugePages: {needed} MiB of huge pages are needed and {free} MiB are"
                + $" free; reserve them with `sysctl vm.nr_hugepages={(needed + 1) / 2}`, or set it to false");
        }
        long available = AvailableBytes() / Mebibyte;
        if (!usesHugePages && available < needed)
            throw new DataplaneException(
                $"too little memory: packet buffers need {needed} MiB, and {available} MiB are free");

        string[] pci =
            [.. devices.Where(device => !device.IsVirtual).SelectMany(device => new[] { "-a", device.Arguments })];
        string[] memory = usesHugePages
            ? ["--in-memory"]
            : ["--no-huge", "--no-shconf", "--iova-mode=va", $"-m{needed}"];
        string[] arguments =
        [
            "esp-dataplane", $"--lcores=0@{core}", "--no-telemetry", "--log-level=error",
            .. memory,
            .. pci.Length > 0 ? pci : ["--no-pci"],
        ];

        // DPDK may keep these strings.
        fixed (nint* pointers = arguments.Select(Marshal.StringToCoTaskMemUTF8).Append(0).ToArray())
            Check(Native.esp_eal_start(arguments.Length, pointers), $"DPDK cannot start with {needed} MiB of memory");
        return usesHugePages;
    }

    /// <summary>Passes on a result that is not a negative errno.</summary>
    public static int Check(int result, string failure)
    {
        string logged = Marshal.PtrToStringUTF8(Native.esp_eal_take_error()) ?? "";
        return result >= 0 ? result : throw new DataplaneException($"{failure}: " + (logged.Length > 0
            ? logged[(logged.IndexOf(": ", StringComparison.Ordinal) + 1)..].Trim()
            : Marshal.GetPInvokeErrorMessage(-result)));
    }

    private static long FreeHugePageBytes()
    {
        const string Folder = "/sys/kernel/mm/hugepages";
        return !Directory.Exists(Folder) ? 0 : Directory.GetDirectories(Folder).Sum(size =>
            FirstNumber(Path.GetFileName(size)) * 1024 * FirstNumber(File.ReadAllText($"{size}/free_hugepages")));
    }

    private static long AvailableBytes()
    {
        string line = File.ReadLines("/proc/meminfo").First(l => l.StartsWith("MemAvail", StringComparison.Ordinal));
        return Math.Min(GC.GetGCMemoryInfo().TotalAvailableMemoryBytes, 1024 * FirstNumber(line));
    }

    private static long FirstNumber(string text) => long.Parse(
        string.Concat(text.SkipWhile(c => !char.IsAsciiDigit(c)).TakeWhile(char.IsAsciiDigit)),
            CultureInfo.InvariantCulture);
}

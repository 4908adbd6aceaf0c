using System.Globalization;
using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>What /sys and /proc tell about a machine. It only reads. A missing file counts as empty.</summary>
/// <param name="root">The folder that holds the two.</param>
internal sealed class Machine(string root = "/")
{
    /// <summary>The addresses of a kernel interface, which no file lists.</summary>
    public Func<string, IEnumerable<Prefix>> AddressesOf { get; init; } = Kernel.AddressesOf;

    /// <summary>Whether a kernel interface joins the packets that it receives.</summary>
    public Func<string, bool> MergesPackets { get; init; } = Kernel.MergesPackets;

    public Func<string, bool> CanWrite { get; init; } = Kernel.CanWrite;

    public Func<string, (uint User, uint Group)> OwnerOf { get; init; } = path => FileStatus.OwnerOf(path) ?? default;

    public int[] OnlineCpus => Cpus("/sys/devices/system/cpu/online");

    public int[] IsolatedCpus => Cpus("/sys/devices/system/cpu/isolated");

    /// <summary>Those that this process runs on, which leaves out the isolated ones.</summary>
    public int[] AllowedCpus => CpuList(Field("/proc/self/status", "Cpus_allowed_list"));

    public string PathOf(string path) => Path.Join(root, path);

    public bool Has(string path) => Path.Exists(PathOf(path));

    public string Text(string path) => Try(() => File.ReadAllText(PathOf(path)).Trim(), "");

    public long? Number(string path) => long.TryParse(Text(path), CultureInfo.InvariantCulture, out long n) ? n : null;

    /// <summary>The value of the first line of the form "name: value".</summary>
    public string Field(string path, string name) =>
        Regex.Match(Text(path), $@"^{Regex.Escape(name)}[ \t]*:[ \t]*(.*)$", RegexOptions.Multiline).Groups[1].Value;

    /// <summary>The names in a folder, sorted.</summary>
    public string[] Names(string folder) => Try<string[]>(() => [.. Directory.GetFileSystemEntries(PathOf(folder))
        .Select(entry => Path.GetFileName(entry)).Order(StringComparer.Ordinal)], []);

    /// <summary>The last part of where a link points; null if there is none.</summary>
    public string? Link(string path) => Try(() => Path.GetFileName(new FileInfo(PathOf(path)).LinkTarget), null);

    public int[] Cpus(string path) => CpuList(Text(path));

    public int[] CpusOfNode(int node) => Cpus($"/sys/devices/system/node/node{node}/cpulist");

    /// <summary>Reads such as "0-3,8".</summary>
    private static int[] CpuList(string text) => [.. Regex.Matches(text, @"(\d{1,5})(?:-(\d{1,5}))?").SelectMany(Span)];

    private static IEnumerable<int> Span(Match range)
    {
        int first = int.Parse(range.Groups[1].Value, CultureInfo.InvariantCulture);
        int last = int.TryParse(range.Groups[2].Value, out int end) ? Math.Max(first, end) : first;
        return Enumerable.Range(first, last - first + 1);
    }

    private static T Try<T>(Func<T> read, T otherwise)
    {
        try
        {
            return read();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return otherwise;
        }
    }
}

using System.Globalization;
using System.Net;

namespace Esp.Control;

/// <summary>A route of the kernel's that leads out of an interface.</summary>
/// <param name="Via">Unspecified where the network is on the link.</param>
internal sealed record KernelRoute(string Interface, Prefix To, Address Via, uint Metric)
{
    private const uint Up = 1, Reject = 0x200, Cached = 0x0100_0000, Anycast = 0x0010_0000, Local = 0x8000_0000;

    /// <summary>The preferred first.</summary>
    public static IEnumerable<KernelRoute> All(Machine machine) =>
        Rows(machine, "/proc/net/route").Skip(1).Select(Ipv4).Concat(Rows(machine, "/proc/net/ipv6_route").Select(Ipv6))
            .OfType<KernelRoute>().OrderBy(route => route.Metric);

    private static IEnumerable<string[]> Rows(Machine machine, string path) => machine.Text(path).Split('\n')
        .Select(line => line.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries));

    private static KernelRoute? Ipv4(string[] row) =>
        row is [var name, var to, var via, var flags, _, _, var metric, var mask, ..] && Forwards(flags)
            ? new(name, new Prefix(Address.V4(Hex(to)), (int)uint.PopCount(Hex(mask))), Address.V4(Hex(via)),
                (uint)long.Parse(metric, CultureInfo.InvariantCulture))
            : null;

    private static KernelRoute? Ipv6(string[] row) =>
        row is [var to, var length, _, "00", var via, var metric, _, _, var flags, var name] && Forwards(flags)
            ? new(name, new Prefix(Ipv6(to), (int)Hex(length)), Ipv6(via), Hex(metric))
            : null;

    private static Address Ipv6(string digits) => Address.From(new IPAddress(Convert.FromHexString(digits)));

    private static bool Forwards(string flags) => (Hex(flags) & (Up | Reject | Cached | Anycast | Local)) == Up;

    private static uint Hex(string digits) => uint.Parse(digits, NumberStyles.HexNumber, CultureInfo.InvariantCulture);
}

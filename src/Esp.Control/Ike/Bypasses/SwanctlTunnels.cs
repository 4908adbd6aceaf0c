using System.CommandLine;
using System.Globalization;
using Section = Esp.Control.SwanctlFile.Section;

namespace Esp.Control;

/// <summary>The policies for the children of a swanctl.conf, as they are if no peer narrows them.</summary>
internal sealed class SwanctlTunnels
{
    public const string DefaultPath = "/etc/swanctl/swanctl.conf";

    private SwanctlTunnels(Section root)
    {
        foreach (Section connection in root.Within("connections").Sections)
        {
            // "dynamic" stands for a virtual IP if there is one, and otherwise for the outer address.
            string?[] near = connection["vips"] is null ? [.. Items(connection["local_addrs"] ?? "%any")] : [null];
            string?[] far = connection["pools"] is { } pools
                ? [.. Items(pools).Select(pool => root.Within("pools").Within(pool)["addrs"])]
                : [.. Items(connection["remote_addrs"] ?? "%any")];
            foreach (Section child in connection.Within("children").Sections)
                Add(child, near, far);
        }
    }

    public List<Policy> Policies { get; } = [];

    /// <summary>False if some selectors are known only once a peer has connected.</summary>
    public bool IsComplete { get; private set; } = true;

    public static Option<string> Option(string more = "") => Symbols.FileOption<string>(
        "--swanctl", $"charon's swanctl.conf, to see whether a bypass could take its traffic{more}");

    /// <exception cref="FailureException"/>
    public static SwanctlTunnels Read(string path) => new(SwanctlFile.Read(path));

    private static string[] Items(string list) =>
        list.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries);

    private static int? NumberOf(string? text) =>
        int.TryParse(text, NumberStyles.None, null, out int number) ? number : null;

    /// <summary>Reads an address, a network or a range of addresses.</summary>
    private static (Address First, Address Last)? RangeOf(string? text)
    {
        if (text?.Split('-', StringSplitOptions.TrimEntries) is [var from, var to])
            return (Addresses.Parse(from), Addresses.Parse(to)) is ({ } first, { } last) ? (first, last) : null;
        if (Addresses.ParsePrefix(text)?.Network is not (var start, var length))
            return null;
        return (start, start with { Bytes = start.Bytes | (Prefix.Mask(start.Bits) & ~Prefix.Mask(length)) });
    }

    /// <summary>Reads such as "tcp/443". An unknown name stands for any protocol or port.</summary>
    private static (byte Protocol, PortRange Ports) ServiceOf(string text)
    {
        string[] parts = text.Split('/', StringSplitOptions.TrimEntries);
        int protocol = NumberOf(parts[0]) ?? Protocols.NumberOf(parts[0]) ?? 0;
        int?[] ports = parts is [_, var range] ? [.. range.Split('-').Select(NumberOf)] : [null];
        return protocol > byte.MaxValue ? (default, Selector.AnyPort) : ((byte)protocol,
            Protocols.HasPorts((byte)protocol) && ports.All(port => port is > 0 and <= ushort.MaxValue)
                ? new PortRange((ushort)ports[0]!, (ushort)ports[^1]!)
                : Selector.AnyPort);
    }

    private void Add(Section child, string?[] near, string?[] far)
    {
        if (child["mode"]?.ToLowerInvariant() is "pass" or "drop")
            return;
        List<Selector> locals = SelectorsOf(child["local_ts"], near), remotes = SelectorsOf(child["remote_ts"], far);
        foreach (IkePolicy use in locals.SelectMany(_ => remotes, (local, remote) =>
            new IkePolicy(0, Direction.Out, IkeAction.Protect, local, remote, 0, 0, NumberOf(child["priority"]) ?? 0)))
        {
            if (use.Fault is not null)
                continue;
            Policy bare = Selector.Between(use.Local, use.Remote);
            Policies.Add(bare with { Id = IkeNames.InUse(bare), Priority = use.Priority });
        }
    }

    private List<Selector> SelectorsOf(string? list, string?[] dynamic)
    {
        List<Selector> selectors = [];
        foreach (string[] parts in Items(list ?? "dynamic").Select(item => item.Split('[', ']')))
        {
            (byte protocol, PortRange ports) = ServiceOf(parts.ElementAtOrDefault(1) ?? "");
            foreach (string? addresses in parts[0].Trim() == "dynamic" ? dynamic : [parts[0].Trim()])
            {
                if (RangeOf(addresses) is var (first, last))
                    selectors.Add(new Selector(first, last, protocol, ports));
                else
                    IsComplete = false;
            }
        }
        return selectors;
    }
}

using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>Reads the list of ports.</summary>
internal static partial class PortReader
{
    private const int MinIpv6Mtu = 1280;

    /// <summary>Empty if any port has a problem.</summary>
    public static List<Port> Read(Field? field, string folder)
    {
        if (field is null)
            return [];
        int problems = field.Document.ProblemCount;
        List<Port> ports = [];
        foreach (Field item in field.OneOrMore(GatewaySpec.MaxPorts))
        {
            Members port = item.Object(
                "name", "side", "device", "mac", "addresses", "mtu", "vlan", "offload", "registers", "hostInterface");
            ports.Add(ReadHostInterface(port, ReadOffload(port, ReadPort(port, ports), folder), ports));
        }
        return field.Document.ProblemCount == problems ? ports : [];
    }

    private static Port ReadPort(Members port, List<Port> earlier)
    {
        string? name = port.Required("name")?.Id();
        if (earlier.Find(other => other.Name.Equals(name, StringComparison.OrdinalIgnoreCase)) is { } namesake)
            port.Refuse("name", $"is the name of ports[{namesake.Index}] too");
        string? device = ReadDevice(port.Required("device"), "net_af_packet0,iface=eth1");
        if (device is not null && earlier.Find(other => DeviceName(other.Device) == DeviceName(device)) is { } owner)
            port.Refuse("device", $"is the device of ports[{owner.Index}] too");
        Side? side = Words.Sides.Read(port.Required("side"));
        List<Prefix> addresses = ReadAddresses(port["addresses"], earlier.FindAll(other => other.Side == side));
        int mtu = port["mtu"]?.Integer(PortSpec.MinMtu, PortSpec.MaxMtu) ?? 1500;
        if (mtu < MinIpv6Mtu && addresses.Exists(own => own.Address.Version == 6))
            port.Refuse("mtu", $"must be at least {MinIpv6Mtu} on a port with an IPv6 address");
        return new Port(earlier.Count, name ?? "", side ?? default, device ?? "", port["mac"]?.Mac() ?? default,
            addresses, mtu, port["vlan"]?.Integer(0, 4094) ?? 0);
    }

    // A frame marked for the core holds plain text, so a card's registers can only be those of the port's own device.
    private static Port ReadOffload(Members members, Port port, string folder)
    {
        const string Socket = "unix:";
        PortOffload offload = Words.Offloads.Read(members["offload"]) ?? PortOffload.None;
        if (offload != PortOffload.None && port.Side == Side.Protected)
            members.Refuse("offload", "is for unprotected ports, where ESP passes");
        string? simulated = members["registers"]?.String(LongText.MaxBytes / 2);
        string registers = "";
        bool isPci = PciAddress().IsMatch(DeviceName(port.Device));
        if (simulated is not null && (offload != PortOffload.Fpga || isPci))
            members.Refuse("registers", "is only for the simulated card: a virtual device with \"offload\": \"fpga\"");
        else if (offload == PortOffload.Fpga && !isPci
            && simulated?.StartsWith(Socket, StringComparison.Ordinal) != true)
            members.Refuse("registers", "must name the simulated card's socket, such as \"unix:card.sock\"");
        else if (offload == PortOffload.Fpga)
            registers = isPci
                ? DeviceName(port.Device)
                : Socket + Path.GetFullPath(simulated![Socket.Length..], folder);
        return port with { Offload = offload, Registers = registers };
    }

    private static Port ReadHostInterface(Members members, Port port, List<Port> earlier)
    {
        if (members["hostInterface"] is not { } field || field.String(LongText.MaxBytes) is not { } name)
            return port;
        if (!InterfaceName().IsMatch(name))
            field.Refuse("must be the name for a new interface: up to 15 letters, digits, - and _, such as \"esp0\"");
        else if (port.Side == Side.Protected)
            field.Refuse("is for unprotected ports, where IKE passes");
        else if (port.Addresses.Count == 0)
            field.Refuse("needs a port that has addresses");
        else if (earlier.Find(other => other.HostInterface == name) is { } owner)
            field.Refuse($"is the host interface of ports[{owner.Index}] too");
        return port with { HostInterface = name };
    }

    private static List<Prefix> ReadAddresses(Field? field, List<Port> sameSide)
    {
        List<Prefix> addresses = [];
        foreach (Field item in field?.List(PortSpec.MaxAddresses) ?? [])
        {
            if (item.InterfaceAddress() is not { } own)
                continue;
            if (addresses.Exists(other => other.Address == own.Address))
                item.Refuse("is given twice");

            // Each side has one routing table, in which a network can lead to one port only.
            Port? rival = sameSide.Find(port => port.Addresses.Any(other => other.Network == own.Network));
            if (rival is not null && !own.Address.IsLinkScoped)
                item.Refuse($"{own.Network} is on ports[{rival.Index}] too, which is on the same side");
            addresses.Add(own);
        }
        return addresses;
    }

    // A PCI address gets its one full spelling, so that two spellings cannot pass for two devices.
    public static string? ReadDevice(Field? field, string example)
    {
        if (field?.String(LongText.MaxBytes - "0000:".Length) is not { } device)
            return null;
        string name = DeviceName(device);
        if (PciAddress().Match(name) is { Success: true } pci)
            return (pci.Groups["domain"].Success ? "" : "0000:") + name.ToLowerInvariant() + device[name.Length..];
        if (char.IsAsciiLetter(name.FirstOrDefault()))
            return device;
        field.Refuse($"must be a PCI address (0000:3b:00.1) or a virtual device ({example})");
        return null;
    }

    public static string DeviceName(string device) => device.Split(',')[0];

    [GeneratedRegex(@"^(?<domain>[0-9a-fA-F]{4,8}:)?[0-9a-fA-F]{2}:[0-9a-fA-F]{2}\.[0-7]$")]
    private static partial Regex PciAddress();

    [GeneratedRegex(@"^[A-Za-z][A-Za-z0-9_-]{0,14}\z")]
    private static partial Regex InterfaceName();
}

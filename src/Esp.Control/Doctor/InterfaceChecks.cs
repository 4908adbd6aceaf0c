using static Esp.Control.Diagnosis;

namespace Esp.Control;

/// <summary>Whether the kernel keeps out of the way on the interfaces that it shares with the gateway.</summary>
internal static class InterfaceChecks
{
    private const string Check = "interface";

    public static IEnumerable<Diagnosis> Run(Examination exam) => exam.KernelPorts.SelectMany(each =>
        Faults(exam, each.Port, each.Interface).DefaultIfEmpty(Ok(Check, $"{each.Interface} is ready")));

    private static IEnumerable<Diagnosis> Faults(Examination exam, Port port, string name)
    {
        Machine machine = exam.Machine;
        if (!machine.Has($"/sys/class/net/{name}"))
        {
            yield return Fault(Check, $"there is no interface {name}", exam.Edit("pick one of ip link"));
            yield break;
        }
        var nic = new Nic(machine, name, null);
        string quoted = Quote(name);
        if (nic.Mtu < port.Mtu)
            yield return Fault(Check, $"{name} carries only {nic.Mtu} bytes", $"ip link set {quoted} mtu {port.Mtu}");
        if (nic.Master is { } master)
            yield return Fault(Check, $"{name} is part of {master}", $"ip link set {quoted} nomaster");
        if (!nic.IsUp)
            yield return Warning(Check, $"{name} is down", $"ip link set {quoted} up");
        if (KernelForwarding(machine, name) is [_, ..] switches && (port.Mac.IsNone || $"{port.Mac}" == nic.Mac))
        {
            yield return Fault(Check, $"the kernel forwards what arrives on {name}, past the policies and in the clear",
                $"sysctl -w {string.Join(' ', switches.Select(each => Quote($"{each}=0")))}  # and in /etc/sysctl.d");
        }

        // A packet socket gets copies, and the kernel goes on with the originals. AF_XDP takes them away, but only
        // while the dataplane runs.
        if (!port.Device.StartsWith("net_af_packet", StringComparison.Ordinal))
            yield break;
        foreach (Prefix own in nic.Addresses.Where(own => port.Addresses.Any(ours => ours.Address == own.Address)))
        {
            yield return Fault(Check, $"the kernel has {own.Address} on {name} too, and answers in the gateway's place"
                + (nic.CarriesDefaultRoute ? " (take care: it carries this machine's default route)" : ""),
                $"ip address delete {own} dev {quoted}  # and in the network's settings");
        }
        if (machine.MergesPackets(name))
        {
            yield return Fault(Check, $"{name} joins TCP segments into frames that are too long for the gateway",
                $"ethtool -K {quoted} gro off lro off  # at each boot");
        }
    }

    // For IPv6, an interface's own "forwarding" only makes it act as a router in neighbour discovery.
    private static string[] KernelForwarding(Machine machine, string name)
    {
        string[] ipv6 = machine.Number($"/proc/sys/net/ipv6/conf/{name}/disable_ipv6") == 1 ? []
            : ["net/ipv6/conf/all/forwarding", $"net/ipv6/conf/{name}/force_forwarding"];
        return [.. ipv6.Prepend($"net/ipv4/conf/{name}/forwarding")
            .Where(each => machine.Number($"/proc/sys/{each}") > 0)];
    }
}

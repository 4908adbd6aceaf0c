namespace Esp.Control;

/// <summary>A machine, and the configuration that is to run on it.</summary>
/// <param name="File">Holds the <paramref name="Configuration"/>. Without one, only the machine is looked at.</param>
internal sealed record Examination(Machine Machine, Configuration? Configuration, string File)
{
    /// <summary>charon's swanctl.conf, if it is not the usual one.</summary>
    public string? Swanctl { get; init; }

    public Settings? Settings => Configuration?.Settings;

    public IReadOnlyList<Port> Ports => Settings?.Ports ?? [];

    public int[] Cores =>
        Settings?.Dataplane.Cores is [_, ..] cores ? [.. cores] : [.. Machine.AllowedCpus.TakeLast(1)];

    /// <summary>The ports and crypto devices that DPDK drives itself.</summary>
    public PciDevice[] Cards => [.. Ports.Select(port => port.Device).Concat(Settings?.Dataplane.CryptoDevices ?? [])
        .Select(PortReader.DeviceName).Where(name => name.Contains(':')).Select(name => new PciDevice(Machine, name))];

    /// <summary>The ports that go through an interface of the kernel.</summary>
    public IEnumerable<(Port Port, string Interface)> KernelPorts =>
        from port in Ports
        where port.Device.StartsWith("net_af_", StringComparison.Ordinal)
        from option in port.Device.Split(',')
        where option.StartsWith("iface=", StringComparison.Ordinal)
        select (port, option["iface=".Length..]);

    public List<Diagnosis> Diagnose() =>
    [
        .. CpuChecks.Features(this), .. CpuChecks.Cores(this), .. HugePageChecks.Run(this), .. CardChecks.Run(this),
        .. InterfaceChecks.Run(this), .. NumaChecks.Run(this), .. PermissionChecks.Run(this), .. IkeChecks.Run(this),
    ];

    /// <summary>The fix for what only a change of the configuration mends.</summary>
    public string Edit(string what) => $"editor {Diagnosis.Quote(File)}  # {what}";
}

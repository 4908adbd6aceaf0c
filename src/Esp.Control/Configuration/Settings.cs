namespace Esp.Control;

/// <summary>The part of the configuration that holds while the gateway runs. Paths are absolute.</summary>
/// <param name="Folder">Holds the configuration file.</param>
/// <param name="ApiSockets">The paths of the API's Unix sockets.</param>
internal sealed record Settings(
    string Folder, string StateDirectory, IReadOnlyList<string> ApiSockets, DataplaneSettings Dataplane,
    IReadOnlyList<Port> Ports, AuditSettings Audit, bool AllowLegacyAlgorithms);

/// <param name="Cores">Empty for the last CPU that the process may use.</param>
internal sealed record DataplaneSettings(
    IReadOnlyList<int> Cores, HugePages HugePages, CryptoChoice Crypto, int Queues, Spreading Spreading,
    int IdleSleepMicroseconds)
{
    public IReadOnlyList<string> CryptoDevices { get; init; } = [];
}

/// <param name="Index">Its place in the configuration, by which the dataplane knows it.</param>
internal sealed record Port(
    int Index, string Name, Side Side, string Device, Mac Mac, IReadOnlyList<Prefix> Addresses, int Mtu, int Vlan)
{
    public PortOffload Offload { get; init; }

    /// <summary>Of its FPGA core; empty without one.</summary>
    public string Registers { get; init; } = "";

    public bool Reaches(Address address) => Addresses.Any(own => own.Contains(address));
}

internal sealed record AuditSettings(bool Enabled, int EventsPerSecond, string File, long MaxFileBytes)
{
    public const int MaxEventsPerSecond = 100_000;
}

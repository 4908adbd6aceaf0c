namespace Esp.Control;

/// <summary>The part of the configuration that holds while the gateway runs. Paths are absolute.</summary>
/// <param name="Folder">Holds the configuration file.</param>
internal sealed record Settings(
    string Folder, string StateDirectory, ApiSettings Api, DataplaneSettings Dataplane,
    IReadOnlyList<Port> Ports, AuditSettings Audit, bool AllowLegacyAlgorithms, MasterKeySettings MasterKey)
{
    public MetricsSettings Metrics { get; init; } = new();

    public IkeSettings Ike { get; init; } = new();

    public ClusterSettings? Cluster { get; init; }

    /// <summary>As at the start. <see cref="Gateway.Quotas"/> has those of the last reload.</summary>
    public QuotaSettings Quotas { get; init; } = QuotaSettings.Read(null);

    public IReadOnlyList<string> ApiSockets => Api.Sockets;

    public IEnumerable<string> ApiUrls =>
        [.. Api.Sockets.Select(path => $"unix:{path}"), .. Api.EndPoints.Select(endPoint => $"https://{endPoint}")];

    /// <summary>Names a setting that a reload cannot change, if the other's is different.</summary>
    public string? FixedPartThatDiffers(Settings other) =>
        StateDirectory != other.StateDirectory ? "stateDirectory"
        : Terminal.Json(new { Cluster }) != Terminal.Json(new { other.Cluster }) ? "cluster"
        : !ConfigureMessage.Build(this, Dataplane.Cores)
            .SequenceEqual(ConfigureMessage.Build(other, other.Dataplane.Cores)) ? "ports or dataplane"
        : !ApiUrls.SequenceEqual(other.ApiUrls) ? "api.listen"
        : Terminal.Json(new { Api.Tls }) != Terminal.Json(new { other.Api.Tls }) ? "api.tls"
        : Audit with { Enabled = other.Audit.Enabled, EventsPerSecond = other.Audit.EventsPerSecond } != other.Audit
            ? "audit"
        : AllowLegacyAlgorithms != other.AllowLegacyAlgorithms ? "allowLegacyAlgorithms"
        : Metrics != other.Metrics ? "metrics"
        : Ike != other.Ike ? "ike"
        : MasterKey != other.MasterKey ? "masterKey"
        : null;
}

/// <param name="Cores">Empty for the last CPU that the process may use.</param>
internal sealed record DataplaneSettings(
    IReadOnlyList<int> Cores, HugePages HugePages, CryptoChoice Crypto, int Queues, Spreading Spreading,
    int IdleSleepMicroseconds)
{
    public IReadOnlyList<string> CryptoDevices { get; init; } = [];

    /// <summary>See <see cref="TableLimit"/>. A reload may change it.</summary>
    public long? MaxTableBytes { get; init; }
}

/// <param name="Index">Its place in the configuration, by which the dataplane knows it.</param>
internal sealed record Port(
    int Index, string Name, Side Side, string Device, Mac Mac, IReadOnlyList<Prefix> Addresses, int Mtu, int Vlan)
{
    public PortOffload Offload { get; init; }

    /// <summary>Of its FPGA core; empty without one.</summary>
    public string Registers { get; init; } = "";

    /// <summary>The TAP by which its IKE reaches the kernel; empty for none.</summary>
    public string HostInterface { get; init; } = "";

    public bool Reaches(Address address) => Addresses.Any(own => own.Contains(address));
}

internal sealed record AuditSettings(bool Enabled, int EventsPerSecond, string File, long MaxFileBytes)
{
    public const int MaxEventsPerSecond = 100_000;

    /// <summary>Records changes and refusals.</summary>
    public string ChangeFile { get; init; } = "";

    public AuditSpec Spec => new(Enabled, EventsPerSecond);
}

/// <summary>The files of the API's TLS.</summary>
internal sealed record TlsSettings(
    string Certificate, string Key, IReadOnlyList<string> ClientAuthorities, IReadOnlyList<string> Crls);

/// <param name="PasswordFile">Seals the key's file, as does <paramref name="Credential"/>; never both.</param>
/// <param name="Credential">The name of a systemd credential.</param>
internal sealed record MasterKeySettings(string File, string? PasswordFile = null, string? Credential = null);

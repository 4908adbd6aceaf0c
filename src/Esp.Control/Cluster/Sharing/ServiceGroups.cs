namespace Esp.Control;

/// <summary>Addresses and SAs that move from node to node together.</summary>
internal sealed record ServiceGroup(string Id, ServiceAddress[] Addresses, string[] Connections, bool IsDefault)
{
    public const int MaxAddresses = ServiceAddress.Max / ServiceGroups.Max;
    private const int MaxConnections = 100_000;

    /// <summary>Problems are reported to the value's document.</summary>
    public static ServiceGroup Read(Field value, string id, IReadOnlyList<Port> ports)
    {
        Members group = value.Object("id", "addresses", "connections", "default", "holder");
        group.Id(id, required: false);
        List<ServiceAddress> addresses = [];
        foreach (Field item in group.Required("addresses")?.OneOrMore(MaxAddresses) ?? [])
        {
            if (item.HostAddress() is not { } address)
                continue;
            if (ports.Where(port => port.Reaches(address)).ToArray() is not [var port])
                item.Refuse("must lie in a network of exactly one port");
            else if (port.Addresses.Any(own => own.Address == address))
                item.Refuse($"is this node's own, on the port \"{SafeText.Show(port.Name)}\"");
            else if (addresses.Exists(other => other.Address == address))
                item.Refuse("is given twice");
            else
                addresses.Add(new ServiceAddress(address, port.Index));
        }
        return new ServiceGroup(id, [.. addresses],
            [.. (group["connections"]?.List(MaxConnections) ?? []).Select(item => item.String(Name.MaxBytes))
                .OfType<string>().Distinct()], group["default"]?.Boolean() ?? false);
    }
}

/// <summary>All service groups, and which SA belongs to which. Immutable.</summary>
internal sealed class ServiceGroups
{
    public const int Max = 64;

    /// <summary>Of their <see cref="SharedRow"/>s.</summary>
    public const string Kind = "service-groups";

    public static readonly ServiceGroups None = new([]);

    private readonly Dictionary<Address, string> _byAddress = [];
    private readonly Dictionary<string, string> _byConnection = [];
    private readonly string? _default;

    /// <exception cref="RefusalException">A group clashes with one before it.</exception>
    public ServiceGroups(IReadOnlyList<ServiceGroup> groups)
    {
        if (groups.Count > Max)
            throw Clash("id", $"a cluster has at most {Max} service groups");
        foreach (ServiceGroup group in groups)
        {
            foreach (Address address in group.Addresses.Select(own => own.Address))
            {
                if (!_byAddress.TryAdd(address, group.Id))
                    throw Clash("addresses", $"{address} belongs to the service group \"{_byAddress[address]}\"");
            }
            foreach (string name in group.Connections)
            {
                if (!_byConnection.TryAdd(name, group.Id))
                    throw Clash("connections", $"\"{SafeText.Show(name)}\" belongs to \"{_byConnection[name]}\"");
            }
            if (group.IsDefault && (_default ??= group.Id) != group.Id)
                throw Clash("default", $"the service group \"{_default}\" is the default");
        }
        All = [.. groups.OrderBy(group => group.Id, StringComparer.Ordinal)];
    }

    /// <summary>By id.</summary>
    public IReadOnlyList<ServiceGroup> All { get; }

    /// <summary>Null if it belongs to none, and so no node uses it.</summary>
    public string? GroupOf(Sa sa) => _byConnection.GetValueOrDefault(sa.Connection)
        ?? _byAddress.GetValueOrDefault(sa.Settings.Direction == Direction.Out
            ? sa.Settings.Source
            : sa.Settings.Destination)
        ?? _default;

    /// <summary>The ports as if they had every group's addresses too.</summary>
    public IReadOnlyList<Port> AddTo(IReadOnlyList<Port> ports) => [.. ports.Select(port => port with
    {
        Addresses = [.. port.Addresses, .. All.SelectMany(group => group.Addresses)
            .Where(own => own.Port == port.Index).Select(own => new Prefix(own.Address, own.Address.Bits))],
    })];

    private static RefusalException Clash(string field, string cause) =>
        new(StatusCodes.Status409Conflict, field, cause);
}

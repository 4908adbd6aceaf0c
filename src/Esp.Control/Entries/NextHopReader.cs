namespace Esp.Control;

/// <summary>Reads routes and neighbours, and finds the port of each.</summary>
internal static class NextHopReader
{
    public static Route? ReadRoute(Field value, string? id, EntryReader context)
    {
        Members route = value.Object("id", "to", "via", "port", "owner");
        id = route.Id(id, required: false);
        Prefix? to = route.Required("to")?.Network();
        Address? via = route["via"]?.HostAddress();
        context.Tenant?.Vet(value, "via", via, route["port"]);
        Port? port = FindPort(route, "via", via, context);
        if (route["port"] is null)
            route.Required("via", "is required, unless \"port\" names the link that the network is on");
        if (to is not { } prefix || port is null)
            return null;
        if (via is { } hop && FaultOfHop(prefix, hop, port) is { } fault)
            route.Refuse("via", fault);
        return new Route(id ?? DefaultId(prefix), prefix, via ?? default, port);
    }

    public static Neighbor? ReadNeighbor(Field value, string? id, EntryReader context)
    {
        // A reply says "learned", and may be put back as it is.
        Members neighbor = value.Object("id", "address", "mac", "port", "learned", "owner");
        id = neighbor.Id(id, required: false);
        Address? address = neighbor.Required("address")?.HostAddress();
        Mac? mac = neighbor.Required("mac")?.Mac();
        context.Tenant?.Vet(value, "address", address, neighbor["port"]);
        Port? port = FindPort(neighbor, "address", address, context);
        return address is { } host && mac is not null && port is not null
            ? new Neighbor(id ?? host.ToString(), host, mac.Value, port)
            : null;
    }

    public static bool HasDefaultId(PortEntry entry) =>
        entry.Id == (entry is Route route ? DefaultId(route.To) : ((Neighbor)entry).Address.ToString());

    private static string DefaultId(Prefix to) => $"{to.Address}_{to.Length}";

    private static string? FaultOfHop(Prefix to, Address via, Port port) =>
        via.Version != to.Address.Version ? $"is IPv{via.Version}, and \"to\" is IPv{to.Address.Version}"
        : to.Address.IsMulticast ? "must be left out: a group's packets go to the link that \"port\" names"
        : port.Addresses.Any(own => own.Address == via) ? "is the gateway's own address"
        : !via.IsLinkScoped && !port.Reaches(via) ? $"is not on a network of port \"{SafeText.Show(port.Name)}\""
        : null;

    private static Port? FindPort(Members entry, string addressName, Address? address, EntryReader context)
    {
        IReadOnlyList<Port> ports = context.Ports;

        // With no sound list of ports, which is reported already, every answer would be one more false alarm.
        if (ports.Count == 0)
            return null;
        if (entry["port"] is { } named)
        {
            string name = named.Token();
            Port? port = ports.FirstOrDefault(p => p.Name.Equals(name, StringComparison.OrdinalIgnoreCase));
            if (port is null)
                named.Refuse($"must be one of {Listed(ports)}");
            return port;
        }
        if (address is not { } host)
            return null;
        Port[] candidates = [.. ports.Where(port => port.Reaches(host))];
        if (candidates is [{ } only])
            return only;
        string names = context.Tenant is null ? $" ({Listed(candidates)})" : "";
        entry.Refuse(addressName, candidates.Length > 0
            ? $"is on the networks of several ports{names}; name one in \"port\""
            : host.IsLinkScoped ? "is link-local; name its link in \"port\"" : "is not on the network of any port");
        return null;
    }

    private static string Listed(IEnumerable<Port> ports) =>
        string.Join(", ", ports.Select(port => SafeText.Show(port.Name)));
}

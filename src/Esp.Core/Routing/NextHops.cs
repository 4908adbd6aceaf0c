namespace Esp.Core;

/// <summary>From a destination to a port and a MAC address, by routes and neighbours. Any worker may ask.</summary>
internal sealed unsafe class NextHops(PortTable ports, RouteTable routes, StaticNeighbors configured,
    LearnedNeighbors learned)
{
    /// <summary>RFC 1112 6.4 and RFC 2464 7.</summary>
    public static Mac MacOfGroup(in Address group) => new(group.Version == 4
        ? 0x5E0001 | ((ulong)(group.Bytes.AsUInt32()[0] & 0xFFFF7F00) << 16)
        : 0x3333 | ((ulong)group.Bytes.AsUInt32()[3] << 16));

    /// <summary>
    /// Always a port of the given side, or no route. <paramref name="neighbor"/> is the hop's address.
    /// </summary>
    public NextHop Find(in Address destination, Side side, out Address neighbor)
    {
        Route* route = routes.Match(destination, side);
        neighbor = route == null || route->Via.IsNone ? destination : route->Via;
        if (destination.IsMulticast)
            return ForGroup(destination, side, route);
        if (route == null)
            return default;
        Mac mac = configured.Find(route->Port, neighbor);
        if (mac.IsNone)
            mac = learned.Use(route->Port, neighbor);
        return mac.IsNone ? NextHop.ToUnknownNeighbor(route->Port) : NextHop.To(route->Port, mac);
    }

    /// <summary>
    /// Where a bypassed packet from the protected side goes: out, unless a longer route keeps it inside.
    /// </summary>
    public Side SideFor(in Address destination)
    {
        Route* inside = routes.Match(destination, Side.Protected);
        Route* outside = routes.Match(destination, Side.Unprotected);
        return inside != null && !destination.IsMulticast && (outside == null || inside->To.Length > outside->To.Length)
            ? Side.Protected
            : Side.Unprotected;
    }

    /// <summary>Whether the protected side has the longest route to an address. A default route claims none.</summary>
    public bool IsBehindGateway(in Address address)
    {
        Route* inside = routes.Match(address, Side.Protected);
        return inside != null && inside->To.Length > 0 && SideFor(address) == Side.Protected;
    }

    private NextHop ForGroup(in Address group, Side side, Route* route)
    {
        Mac mac = MacOfGroup(group);
        if (route != null && (side == Side.Unprotected || route->To.Address.IsMulticast))
            return NextHop.To(route->Port, mac);
        Port* port = ports.Narrowest(side);
        return port == null ? default
            : side == Side.Unprotected ? NextHop.To(port->Index, mac)
            : NextHop.ToAllProtected(port->Index, mac);
    }
}

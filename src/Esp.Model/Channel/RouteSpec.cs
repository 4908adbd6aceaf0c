namespace Esp.Model;

/// <summary>
/// A route in the table of its port's side. Each side has a table of its own, so that no route can send decrypted
/// traffic to the unprotected side. The dataplane adds the networks of the ports' own addresses by itself.
/// </summary>
internal struct RouteSpec
{
    public Name Id;
    public Prefix To;

    /// <summary>None where the destination is on the link.</summary>
    public Address Via;

    /// <summary>An index into the configured ports.</summary>
    public int Port;
}

/// <summary>A neighbour's Ethernet address. One that is put takes precedence over what ARP and ND learn.</summary>
internal struct NeighborSpec
{
    public Name Id;
    public Address Address;
    public Mac Mac;

    /// <summary>An index into the configured ports.</summary>
    public int Port;
}

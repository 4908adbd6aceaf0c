namespace Esp.Model;

/// <summary>
/// A validated SPD entry. Its lists follow it: local prefixes, remote prefixes, local ports, remote ports. Each local
/// prefix pairs with each remote one of its family. An empty list of ports is any port.
/// </summary>
internal struct PolicySpec
{
    /// <summary>The most that the lengths of the two prefix lists may multiply to.</summary>
    public const int MaxPairs = 65536;

    public Name Id;

    /// <summary>Empty unless the action is to protect.</summary>
    public Name Connection;
    public PolicyAction Action;
    public PolicyRole Role;
    public int Priority;

    /// <summary>Null for any.</summary>
    public byte? Protocol;

    /// <summary>
    /// For ICMP, ICMPv6 and the mobility header, which have no ports: a range of type × 256 + code that holds in both
    /// directions (RFC 4301 4.4.1.1). Null for any.
    /// </summary>
    public PortRange? MessageTypes;

    public int LocalCount, RemoteCount, LocalPortCount, RemotePortCount;
}

internal enum PolicyAction : byte
{
    Discard, Bypass, Protect,
}

/// <summary>A hold keeps a tunnel's place in the order, but must not keep the next one from its traffic.</summary>
internal enum PolicyRole : byte
{
    Ordinary,

    /// <summary>A protecting policy of the IKE daemon.</summary>
    Negotiated,

    /// <summary>A discard that gives way where the first policy apart from holds is a negotiated one.</summary>
    Hold,
}

internal readonly record struct PortRange(ushort First, ushort Last)
{
    public bool Contains(int port) => port >= First && port <= Last;
}

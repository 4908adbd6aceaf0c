namespace Esp.Model;

/// <summary>A UDP datagram from or for the gateway itself.</summary>
/// <param name="Port">The gateway's port that it came in by, or whose address it is from.</param>
internal readonly record struct DatagramHeader(
    Address Source, Address Destination, ushort SourcePort, ushort DestinationPort, byte Port, byte Ttl)
{
    public const int MaxLength = 65_000;

    /// <summary>Of the data that follows.</summary>
    public int Length { get; init; }
}

/// <summary>A group, or an unprotected address of the gateway's, at which the control plane receives UDP.</summary>
internal readonly record struct Listener(Address Address, ushort UdpPort)
{
    public const int Max = 256;
}

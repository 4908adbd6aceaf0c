namespace Esp.Model;

internal enum Happening : byte
{
    Received, Sa, Decrypted, Policy, Route, Local, WaitsForNeighbor, WaitsForFragments, WaitsForRate,

    // The ends of a packet's way.
    Sent, Dropped, Consumed,
}

/// <summary>What a packet's headers show. A frame that holds no IP packet has only a length.</summary>
internal record struct Flow
{
    public Address Source, Destination;
    public byte Protocol;
    public bool HasPorts, IsFragment;

    /// <summary>For ICMP, both hold the type and the code.</summary>
    public ushort SourcePort, DestinationPort;

    /// <summary>Both 0 unless it is ESP.</summary>
    public uint Spi, Sequence;
    public int Length;
}

/// <summary>One thing that happens to a packet. Each kind fills only the fields that it needs.</summary>
internal struct TraceStep
{
    /// <summary>The same for all steps of one packet.</summary>
    public long Packet;
    public long UnixNanoseconds;
    public Happening Kind;
    public Direction Direction;
    public DropReason Reason;
    public PolicyAction Action;
    public SaCondition Condition;

    /// <summary>Whether there is such an SA, policy or route.</summary>
    public bool IsFound;
    public int Port;
    public Flow Flow;
    public Name Id, Connection;
    public Prefix To;
    public Address Via;
    public Mac Mac;
}

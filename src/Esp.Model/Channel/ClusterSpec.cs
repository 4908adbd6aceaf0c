namespace Esp.Model;

/// <summary>For how long a cluster's node may use what it has been granted.</summary>
/// <param name="Session">Its lease in etcd. Under another session than the last, all grants and addresses end.</param>
/// <param name="Deadline">On the monotonic clock, which both planes share.</param>
internal readonly record struct Fence(long Session, long Deadline);

/// <summary>An address of a service group.</summary>
/// <param name="Address">In one of the port's networks.</param>
/// <param name="Port">An index into the configured ports.</param>
internal readonly record struct ServiceAddress(Address Address, int Port)
{
    public const int Max = 1024;
}

/// <summary>How many ranges of IVs the workers lack, without and with a sender ID.</summary>
internal readonly record struct IvNeed(int Ranges, int SenderRanges);

internal enum GrantStep : byte
{
    /// <summary>Puts an SA that stands by to use, from the grant's counters.</summary>
    Start,

    /// <summary>Raises the reserve, if the SA still runs under this grant.</summary>
    Extend,

    /// <summary>Makes the SA stand by, and gives its last <see cref="SaUsage"/>, if it ran under this grant.</summary>
    Stop,
}

/// <summary>The right to use an SA that the cluster shares.</summary>
internal struct SaGrant
{
    public Name Id;
    public UInt128 Identity;

    /// <summary>Names the grant within its session. Neither 0 nor all ones.</summary>
    public uint Number;
    public GrantStep Step;

    /// <summary>The last number that anybody may have sent, or the highest known to be accepted.</summary>
    public ulong Sequence;

    /// <summary>Outbound: the last number that is this node's.</summary>
    public ulong Reserved;
    public ulong Packets, Bytes;
    public long AgeSeconds;
}

/// <summary>How far the SA under a <see cref="SaGrant"/> has come.</summary>
internal readonly record struct SaUsage(uint Grant, ulong Sequence, ulong Packets, ulong Bytes);

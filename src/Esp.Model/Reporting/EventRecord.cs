namespace Esp.Model;

internal enum EventKind : byte
{
    // The auditable events of RFC 4303 4.
    NoSa, Fragment, SequenceOverflow, Replay, Integrity,

    // The life of an SA.
    SoftLifetime, HardLifetime, SequenceWarning, Resynchronized, PathMtu,

    // For whoever makes the keys.
    SaNeeded, NatMapping,
}

internal struct EventRecord
{
    public EventKind Kind;
    public long UnixNanoseconds;

    /// <summary>Empty where no SA is known.</summary>
    public Name Sa;

    /// <summary>For <see cref="EventKind.SaNeeded"/>, whose addresses and ports are the clear packet's.</summary>
    public Name Policy, Connection;
    public byte Protocol;

    /// <summary>Also for <see cref="EventKind.NatMapping"/>. Both 0 where there are none.</summary>
    public ushort SourcePort, DestinationPort;

    /// <summary>Both 0 for a fragment that does not hold the ESP header.</summary>
    public uint Spi;
    public ulong Sequence;

    /// <summary>Of the ESP packet.</summary>
    public Address Source, Destination;

    /// <summary>IPv6 only.</summary>
    public uint FlowLabel;

    /// <summary>For <see cref="EventKind.PathMtu"/>.</summary>
    public int Mtu;

    /// <summary>Events of this kind that were left out after this one.</summary>
    public ulong Suppressed;
}

namespace Esp.Model;

/// <summary>
/// What the control plane asks of the dataplane over their Unix socket. Each request is a <see cref="MessageHeader"/>
/// and a body of plain structs, and gets one reply of the same form before the next is read. The structs travel as
/// they lie in memory, so that the dataplane reads them without allocating.
/// </summary>
internal enum Request : ushort
{
    /// <summary>No body. Replies <see cref="Greeting"/>.</summary>
    Hello = 1,

    /// <summary>No body. Replies, then closes the ports and exits. Obeyed in every version of the channel.</summary>
    Stop,

    /// <summary>A <see cref="GatewaySpec"/>, then its <see cref="PortSpec"/>s. Once only, before all below.</summary>
    Configure,

    /// <summary>Changes, as <see cref="ChangeWriter"/> makes them: all or none, and in use once answered.</summary>
    Apply,

    /// <summary>No body. Marks every entry; putting an entry again, changed or not, clears its mark.</summary>
    Mark,

    /// <summary>No body. Commits the prepared changes, and in the same step deletes the entries still marked.</summary>
    Sweep,

    /// <summary>
    /// No body. Starts the ports and the workers, unless they run already. The state of the last run's SAs that have
    /// not been put by now is forgotten.
    /// </summary>
    Start,

    /// <summary>An <see cref="AuditSpec"/>.</summary>
    SetAudit,

    /// <summary>No body. Replies a <see cref="Counters"/> for each worker, in the order of the cores.</summary>
    GetCounters,

    /// <summary>No body. Replies <see cref="DataplaneStatus"/>.</summary>
    GetStatus,

    /// <summary>No body. Replies a <see cref="PortStatus"/> for each port.</summary>
    GetPorts,

    /// <summary>The <see cref="Name"/>s of SAs. Replies a <see cref="SaStatus"/> for each.</summary>
    GetSas,

    /// <summary>No body. Replies a <see cref="NeighborSpec"/>, without an id, for each learned neighbour.</summary>
    GetLearnedNeighbors,

    /// <summary>No body. Replies the <see cref="EventRecord"/>s that have gathered since the last call.</summary>
    TakeEvents,

    /// <summary>
    /// The part of <see cref="Apply"/> that can fail. The changes wait, unseen, for <see cref="Commit"/>; they are
    /// abandoned by <see cref="Abort"/>, by any other change, and when the connection ends.
    /// </summary>
    Prepare,

    /// <summary>No body. Cannot fail after a <see cref="Prepare"/>.</summary>
    Commit,

    /// <summary>No body.</summary>
    Abort,

    /// <summary>As <see cref="Prepare"/>, but adds to the changes that wait.</summary>
    PrepareMore,

    /// <summary><see cref="Listener"/>s, in place of all earlier ones.</summary>
    Listen,

    /// <summary>No body. Replies what listeners have got: each a <see cref="DatagramHeader"/> and its data.</summary>
    TakeDatagrams,

    /// <summary>A <see cref="DatagramHeader"/> and its data, to leave by an unprotected port.</summary>
    SendDatagram,

    /// <summary>A <see cref="TrafficQuery"/>. Replies <see cref="SaTraffic"/>s, then the count of steps.</summary>
    WalkSas,

    /// <summary>A <see cref="ProbeSpec"/>, in place of any probe of its kind. It lapses unless it is read.</summary>
    StartProbe,

    /// <summary>
    /// A <see cref="ProbeKind"/>. Replies how many records have found no room, in 8 bytes; then the new
    /// <see cref="TraceStep"/>s, or each new <see cref="CapturedPacket"/> and its bytes.
    /// </summary>
    ReadProbe,

    /// <summary>A <see cref="ProbeKind"/>.</summary>
    StopProbe,

    /// <summary>A <see cref="Question"/>. Replies <see cref="TraceStep"/>s.</summary>
    Explain,

    /// <summary>A <see cref="Fence"/>. Replies a bool: another station has claimed a held address.</summary>
    SetFence,

    /// <summary>The <see cref="ServiceAddress"/>es to answer for, in place of all earlier ones.</summary>
    SetServiceAddresses,

    /// <summary>Ranges of IVs, each as its prefix in 8 bytes. Replies an <see cref="IvNeed"/>.</summary>
    SupplyIvs,

    /// <summary><see cref="SaGrant"/>s. Replies a <see cref="SaUsage"/> for each SA that it has stopped.</summary>
    Grant,

    /// <summary>A bool: it is for a checkpoint. Replies a <see cref="SaUsage"/> for SAs that have moved on.</summary>
    TakeUsage,

    /// <summary>The most bytes that the tables may take, as a long. It holds until a <see cref="Mark"/>.</summary>
    LimitTables,
}

/// <param name="Version"><see cref="CurrentVersion"/> of the sender.</param>
/// <param name="Code">A <see cref="Request"/>, or in a reply a <see cref="ReplyStatus"/>.</param>
/// <param name="Length">Of the body, in bytes.</param>
internal readonly record struct MessageHeader(ushort Version, ushort Code, int Length)
{
    /// <summary>Rises with any change to a struct that crosses the channel.</summary>
    public const ushort CurrentVersion = 2;

    public const int MaxLength = 256 << 20;
}

internal enum ReplyStatus : ushort
{
    Ok,

    /// <summary>Nothing changed. The body is one line of UTF-8 for the operator.</summary>
    Failed,
}

/// <param name="ProcessId">The dataplane's.</param>
/// <param name="ConfigurationDigest">Of the body of <see cref="Request.Configure"/>; 0 before it.</param>
internal readonly record struct Greeting(int ProcessId, ulong ConfigurationDigest)
{
    public static ulong Digest(ReadOnlySpan<byte> configuration)
    {
        ulong digest = 0xCBF29CE484222325; // FNV-1a
        foreach (byte b in configuration)
            digest = (digest ^ b) * 0x100000001B3;
        return digest | 1;
    }
}

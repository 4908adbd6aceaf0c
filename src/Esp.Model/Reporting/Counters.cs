using System.Runtime.CompilerServices;

namespace Esp.Model;

/// <summary>One worker's totals. Only that worker writes them.</summary>
internal struct Counters
{
    /// <summary>Polls of a receive queue, and those of them that found packets.</summary>
    public ulong Polls, BusyPolls;

    /// <summary>Frames from and to the ports.</summary>
    public ulong Received, Transmitted;

    /// <summary>ESP packets made, ESP packets accepted, and packets passed by a bypass policy.</summary>
    public ulong Encrypted, Decrypted, Bypassed;

    public ulong DummiesSent, DummiesReceived, KeepalivesSent, KeepalivesReceived;

    /// <summary>Datagrams split, and datagrams put together.</summary>
    public ulong Fragmented, Reassembled;

    public ulong IcmpErrorsSent, IcmpErrorsSuppressed;

    /// <summary>Audit events left out by the rate limit or for lack of room.</summary>
    public ulong EventsSuppressed;

    public DropCounts Drops;

    /// <summary>Indexed by <see cref="DropReason"/>.</summary>
    [InlineArray((int)DropReason.None)]
    public struct DropCounts
    {
        private ulong _first;
    }
}

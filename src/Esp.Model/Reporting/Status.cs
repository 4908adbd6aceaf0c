namespace Esp.Model;

internal struct DataplaneStatus
{
    /// <summary>The AES-GCM engine in use.</summary>
    public Name Crypto;
    public bool HugePages;
    public int Queues;

    /// <summary>Packet buffers: all, and those that are in a queue or being worked on.</summary>
    public int Buffers, BuffersInUse;

    /// <summary>Native memory held by SAs, policies, routes and their indexes.</summary>
    public long TableBytes;

    /// <summary>Runs of the dataplane's garbage collector, and all that it has ever allocated on its heap.</summary>
    public long Collections, ManagedBytesAllocated;
}

internal struct PortStatus
{
    public Name Driver;
    public Mac Mac;
    public bool LinkUp;

    /// <summary>0 if unknown.</summary>
    public uint SpeedMbps;
    public bool ReceiveChecksumOffload, TransmitChecksumOffload, Rss;
    public ulong ReceivedPackets, ReceivedBytes, TransmittedPackets, TransmittedBytes;

    /// <summary>As the device counts them: frames lost to a full receive ring or lack of buffers, and errors.</summary>
    public ulong Missed, ReceiveErrors, TransmitErrors;

    /// <summary>
    /// As an FPGA core counts frames: encrypted, decrypted, with a wrong ICV, and dropped for any reason.
    /// </summary>
    public ulong CoreSealed, CoreOpened, CoreFailed, CoreDropped;
}

internal enum SaCondition : byte
{
    /// <summary>The dataplane has no SA of that id.</summary>
    Missing,
    Active,
    SoftExpired,
    Expired,

    /// <summary>The last sequence number is used.</summary>
    Exhausted,

    /// <summary>It is a cluster's, and this node is not the one to use it.</summary>
    Standby,
}

internal struct SaStatus
{
    public SaCondition Condition;
    public ulong Packets, Bytes, ReplayDrops, IntegrityDrops;

    /// <summary>The last number sent, or the highest accepted.</summary>
    public ulong Sequence;
    public ulong AgeSeconds, IdleSeconds;

    /// <summary>Learned from ICMP; 0 if there is none.</summary>
    public int PathMtu;

    /// <summary>Where its cipher runs; and, if there are devices and none has it, why.</summary>
    public Name Engine, Fallback;
}

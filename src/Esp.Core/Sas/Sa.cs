namespace Esp.Core;

/// <summary>
/// An SA as workers read it: names and settings, then two cache lines for the packet path, then the expanded key.
/// Changing an SA makes a new one of these around the same <see cref="SaState"/>.
/// </summary>
[StructLayout(LayoutKind.Explicit, Size = Hot + 128)]
internal unsafe struct Sa : IChained<Sa>
{
    /// <summary>Where the packet path's fields start.</summary>
    public const int Hot = 448;

    [FieldOffset(0)] public Entry Entry;
    [FieldOffset(136)] public Cipher Cipher;
    [FieldOffset(137)] public Integrity Integrity;

    /// <summary>Inbound, for a group: one more than its place in <see cref="Memberships"/>.</summary>
    [FieldOffset(138)] public ushort Membership;
    [FieldOffset(140)] public bool HoldsPacedSlot;

    /// <summary>Why no device has it, as <see cref="Offloads"/> numbers the reasons.</summary>
    [FieldOffset(141)] public byte Refusal;
    [FieldOffset(142)] public bool IsKnownToDevices;
    [FieldOffset(144)] public SaSettings Settings;

    /// <summary>Outbound: link the SAs that have one SPI and one pair of addresses.</summary>
    [FieldOffset(Hot - 80)] public Sa* NextTwin;
    [FieldOffset(Hot - 72)] public Sa* PreviousTwin;

    /// <summary>Outbound: the connection's next newer SA. Only the control thread reads it.</summary>
    [FieldOffset(Hot - 64)] public Sa* Newer;

    /// <summary>As <see cref="TrafficWalk"/> last saw them: one more than the packets, and the bytes.</summary>
    [FieldOffset(Hot - 56)] public ulong WalkedPackets;
    [FieldOffset(Hot - 48)] public ulong WalkedBytes;

    /// <summary>When its last NAT keepalive was sent.</summary>
    [FieldOffset(Hot - 40)] public long KeptAliveAt;

    /// <summary>See <see cref="SaSpec.Identity"/>.</summary>
    [FieldOffset(Hot - 32)] public UInt128 Identity;

    /// <summary>Outbound: the connection's next older SA.</summary>
    [FieldOffset(Hot - 16)] public Sa* Older;

    /// <summary>Null unless a device runs its cipher.</summary>
    [FieldOffset(Hot - 8)] public DeviceSession* Session;

    [FieldOffset(Hot + 0)] public SaState* State;
    [FieldOffset(Hot + 8)] public Connection* Connection;

    /// <summary>The end of its hard lifetime, or of this node's right to it, on the workers' clock.</summary>
    [FieldOffset(Hot + 16)] public long ExpiresAt;

    /// <summary>Outbound: its position in its block of IVs. Only <see cref="IvSupply"/> touches it.</summary>
    [FieldOffset(Hot + 24)] public ulong NextIv;

    /// <summary>In network order.</summary>
    [FieldOffset(Hot + 32)] public uint Spi;
    [FieldOffset(Hot + 36)] public View HiddenIn;
    [FieldOffset(Hot + 37)] public SaTraits Traits;
    [FieldOffset(Hot + 38)] public SaLookup Lookup;

    /// <summary>Of the addresses; 0 for an inbound SA that has none.</summary>
    [FieldOffset(Hot + 39)] public byte Version;

    /// <summary>SPI, sequence number and IV.</summary>
    [FieldOffset(Hot + 40)] public byte HeaderLength;
    [FieldOffset(Hot + 41)] public byte IcvLength;

    /// <summary>Payload and trailer fill a multiple of one more than this.</summary>
    [FieldOffset(Hot + 42)] public byte PadMask;

    /// <summary>A tunnel's outer IP header, with the UDP header if there is one.</summary>
    [FieldOffset(Hot + 43)] public byte OuterLength;

    /// <summary>What IP names as its payload, and the bytes of it that come before the SPI.</summary>
    [FieldOffset(Hot + 44)] public byte Protocol;
    [FieldOffset(Hot + 45)] public byte UdpLength;

    /// <summary>Outbound: 32 if its sequence numbers end at 2^32 - 1, and otherwise 0.</summary>
    [FieldOffset(Hot + 46)] public byte UnusedSequenceBits;
    [FieldOffset(Hot + 47)] public byte IvBlocksTaken;

    /// <summary>The outer header starts with the inner one's bits under this mask, and those fixed bits.</summary>
    [FieldOffset(Hot + 48)] public ulong CopiedBits;
    [FieldOffset(Hot + 56)] public ulong FixedBits;

    [FieldOffset(Hot + 64)] public Vector128<byte> Source;
    [FieldOffset(Hot + 80)] public Vector128<byte> Destination;

    /// <summary>The first four bytes of the UDP header.</summary>
    [FieldOffset(Hot + 96)] public uint UdpPorts;

    /// <summary>The sum of an outer IPv4 header after its first eight bytes.</summary>
    [FieldOffset(Hot + 100)] public ushort HeaderSum;

    /// <summary>See <see cref="IpIds.OfEsp"/>.</summary>
    [FieldOffset(Hot + 102)] public ushort IdOffset;
    [FieldOffset(Hot + 104)] public CachedPath Path;

    /// <summary>Inbound, in place of the path: a hash of the last NAT mapping reported, and when that was.</summary>
    [FieldOffset(Hot + 104)] public ulong ReportedMapping;
    [FieldOffset(Hot + 112)] public long MappingReportedAt;

    public byte* Key => (byte*)Unsafe.AsPointer(ref this) + sizeof(Sa);

    public readonly int KeySize => Entry.Size - sizeof(Sa);

    public readonly bool IsOutbound => Settings.Direction == Direction.Out;

    /// <summary>Outbound: the last sequence number that it may send.</summary>
    public readonly ulong LastSequence => ulong.MaxValue >> UnusedSequenceBits;

    /// <summary>RFC 8200 8.1.</summary>
    public readonly bool NeedsUdpChecksum => UdpLength != 0 && Version == 6;

    public readonly bool IsExhausted => IsOutbound && Volatile.Read(ref State->Sent) >= LastSequence;

    public static Sa** NextOf(Sa* entry) => &entry->NextTwin;

    public static Sa** PreviousOf(Sa* entry) => &entry->PreviousTwin;

    public static bool HaveOneKey(Sa* first, Sa* second) => first->Spi == second->Spi
        && first->Version == second->Version && first->Source == second->Source
        && first->Destination == second->Destination;

    /// <summary>
    /// Fetches a burst's SAs, and then their state and the start of their keys. Any of them may be null.
    /// </summary>
    public static void Prefetch(Sa** sas, int count)
    {
        for (int i = 0; i < count; i++)
        {
            Cache.Prefetch((byte*)sas[i] + Hot);
            Cache.Prefetch((byte*)sas[i] + Hot + 64);
        }
        for (int i = 0; i < count; i++)
        {
            Cache.Prefetch(sas[i] == null ? null : sas[i]->State);
            Cache.Prefetch((byte*)(sas[i] + 1) + CipherSuite.FirstKeyLine);
        }
    }

    /// <summary>Whether it has any of <paramref name="traits"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool Has(SaTraits traits) => (Traits & traits) != 0;

    [MethodImpl(AggressiveInlining)]
    public readonly bool IsExpired(long now) =>
        now >= ExpiresAt || (Has(SaTraits.VolumeLimit) && State->HasUsed(Settings.Hard, 0, 0));

    /// <summary>Whether it counts as expired only because it is not this node's to use.</summary>
    public readonly bool IsStandingBy(long now) => State->IsShared && now >= ExpiresAt
        && (!State->IsGranted || now < Clock.After(State->CreatedAt, Settings.Hard.Seconds));

    /// <summary>For an SA that <see cref="IsExpired"/>.</summary>
    public readonly DropReason WhyExpired(long now) => IsStandingBy(now) ? DropReason.Standby : DropReason.Expired;

    /// <summary>The longest payload whose ESP packet fits in <paramref name="room"/> bytes.</summary>
    public readonly int PayloadThatFits(int room) => ((room - HeaderLength - IcvLength) & ~PadMask) - 2;
}

[Flags]
internal enum SaTraits : byte
{
    None = 0,
    Gcm = 1,
    Esn = 2,
    Udp = 4,
    Transport = 8,

    /// <summary>It has a hard lifetime in bytes or packets.</summary>
    VolumeLimit = 16,

    /// <summary>Traffic flow confidentiality, a sender ID or address preservation.</summary>
    Unusual = 32,
    Offloaded = 64,

    /// <summary>Those that decide which list its jobs go on.</summary>
    Engine = Gcm | Offloaded,
}

namespace Esp.Core;

/// <summary>
/// The fields of DPDK's <c>rte_mbuf</c> that the gateway uses. A test compares them with the C header.
/// </summary>
[StructLayout(LayoutKind.Explicit, Size = 128)]
internal unsafe struct Mbuf
{
    /// <summary>Free bytes before a new buffer's data.</summary>
    public const int Headroom = 128;

    /// <summary>Free bytes that a packet needs after it: for padding, trailer, ICV and the cipher's scratch.</summary>
    public const int Tailroom = 96;

    /// <summary>The longest frame that any buffer holds.</summary>
    public const int MaxFrame = ushort.MaxValue - Headroom - Tailroom;

    public const ulong IpChecksumMask = (1 << 4) | (1 << 7);
    public const ulong IpChecksumGood = 1 << 7;

    /// <summary>A card has overwritten a received frame's payload; and a card has found its ICV wrong.</summary>
    public const ulong Deciphered = 1 << 18, DecipherFailed = 1 << 19;
    public const ulong TransmitIpv6UdpChecksum = (1UL << 56) | (3UL << 52);

    [FieldOffset(0)] public byte* Memory;
    [FieldOffset(16)] public ushort DataOffset;
    [FieldOffset(24)] public ulong OffloadFlags;
    [FieldOffset(36)] public uint PacketLength;
    [FieldOffset(40)] public ushort DataLength;
    [FieldOffset(54)] public ushort Capacity;

    /// <summary>For transmit offloads: the link header's length in 7 bits, then the IP header's.</summary>
    [FieldOffset(72)] public ulong HeaderLengths;

    /// <summary>
    /// See <see cref="Packet.ConfinedTo"/>. It is valid only for a confined packet, so no fast loop clears it.
    /// It lies in DPDK's space for applications, and is read only while no driver has the buffer.
    /// </summary>
    [FieldOffset(112)] public ulong Connection;

    /// <summary>
    /// Follows a packet into new buffers: its time in a capture file, or its number in a trace. It lies in DPDK's space
    /// for applications.
    /// </summary>
    [FieldOffset(120)] public long Mark;

    public readonly byte* Data => Memory + DataOffset;

    public readonly byte* End => Memory + Capacity;

    [MethodImpl(AggressiveInlining)]
    public void SetData(byte* data, int length)
    {
        DataOffset = (ushort)(data - Memory);
        PacketLength = (uint)length;
        DataLength = (ushort)length;
    }
}

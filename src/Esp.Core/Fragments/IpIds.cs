namespace Esp.Core;

/// <summary>
/// Identifications for IP packets. None comes from a counter that several connections share, because its gaps would
/// count the others' packets (RFC 7739 2).
/// </summary>
internal sealed unsafe class IpIds
{
    private readonly SecretFunction _secret = new();
    private ulong _count;

    /// <summary>
    /// An ESP packet's follows its sequence number, so it is unique among an SA's recent packets on any number of
    /// workers, and tells nothing new. The SPI sets apart the SAs that lead to one peer. IPv4 takes the low half.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static uint OfEsp(Sa* sa, ulong sequence) => (uint)sequence + sa->IdOffset;

    public static ushort OffsetFor(uint spi) => (ushort)((spi * 0x9E3779B1) >> 16);

    /// <summary>An unpredictable one, for a packet that the gateway makes. Call only from the owning worker.</summary>
    public uint NextIpv6() => (uint)_secret.Of(_count++, 0);

    /// <inheritdoc cref="NextIpv6"/>
    public ushort NextIpv4() => (ushort)NextIpv6();
}

namespace Esp.Core;

/// <summary>
/// A family of IVs, divided into ranges. An IV is a range's prefix and a counter, and owes nothing to the SA or its
/// sequence number, so adding a key again cannot bring one back.
/// </summary>
/// <param name="FixedBits">Set in every IV of the family.</param>
/// <param name="RangeBits">The bits that tell ranges apart.</param>
/// <param name="CounterBits">The bits that count within a range.</param>
internal readonly record struct IvSpace(ulong FixedBits, ulong RangeBits, ulong CounterBits)
{
    /// <summary>Keeps the two families apart, should one key be used with and without a sender ID.</summary>
    public const ulong SenderFamily = 1UL << 47;

    public static IvSpace Whole => new(0, 0xFFFF_FF00_0000_0000 & ~SenderFamily, 0xFF_FFFF_FFFF);

    /// <summary>Leaves the top 16 bits to a sender ID (RFC 6054 3).</summary>
    public static IvSpace UnderSenderId => new(SenderFamily, 0x7FFF_0000_0000, 0xFFFF_FFFF);

    public bool Contains(ulong iv) => (iv & SenderFamily) == FixedBits;

    /// <summary>A range's prefix, and never 0.</summary>
    public ulong RandomRange()
    {
        ulong range;
        do
            range = (Random() & RangeBits) | FixedBits;
        while (range == 0);
        return range;
    }

    /// <summary>A random IV of a range, which picks the order of its blocks.</summary>
    public ulong RandomIv(ulong range) => range | (Random() & CounterBits);

    /// <summary>
    /// A snapshot restores the kernel's generator too, so the time of day sets two restored runs apart.
    /// </summary>
    private static ulong Random() => Libc.Random() ^ ((ulong)Clock.UnixNow * 0x9E3779B97F4A7C15);
}

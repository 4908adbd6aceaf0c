using System.Buffers.Binary;
using System.Runtime.Intrinsics;
using Esp.Model;

namespace Esp.Fpga;

/// <summary>What an inbound packet must show to match an SA. What the lookup does not use is zero.</summary>
internal readonly record struct Identifier(SaLookup Lookup, uint Spi, Address Destination, Address Source)
{
    public const int EntrySize = 40;

    private const int HashedSize = 36, HashBits = 40;

    /// <summary>The Toeplitz key of fpga/rtl/esp_index.sv, lowest word first.</summary>
    private static ReadOnlySpan<ulong> HashKey =>
    [
        0x243F6A8885A308D3, 0x13198A2E03707344, 0xA4093822299F31D0, 0x082EFA98EC4E6C89, 0x452821E638D01377,
        0xBE5466CF34E90C6C,
    ];

    public static Identifier Of(in SaSettings settings) => new(
        settings.Lookup,
        settings.Spi,
        settings.Lookup == SaLookup.Spi ? default : settings.Destination,
        settings.Lookup == SaLookup.SpiDestinationSource ? settings.Source : default);

    /// <summary>Ten bits for each way of the index.</summary>
    public ulong Hash()
    {
        Span<byte> entry = stackalloc byte[EntrySize];
        WriteEntry(entry, 0);
        ulong hash = 0;
        for (int bit = 0; bit < 8 * HashedSize; bit++)
        {
            if (((entry[bit / 8] >> (bit % 8)) & 1) != 0)
                hash ^= (ulong)(new UInt128(HashKey[(bit / 64) + 1], HashKey[bit / 64]) >> (bit % 64));
        }
        return hash & ((1UL << HashBits) - 1);
    }

    public void WriteEntry(Span<byte> entry, int slot)
    {
        BinaryPrimitives.WriteUInt32BigEndian(entry, Spi);
        Destination.Bytes.CopyTo(entry[4..]);
        Source.Bytes.CopyTo(entry[20..]);
        int isIpv6 = Destination.Version == 6 ? 1 : 0;
        BinaryPrimitives.WriteInt32LittleEndian(entry[HashedSize..], slot | (((int)Lookup + 1) << 16) | (isIpv6 << 18));
    }
}

using System.Buffers.Binary;
using System.Formats.Asn1;

namespace Esp.Certificates;

/// <summary>Encodes the two extensions of RFC 3779, from what <see cref="Holding.Merge"/> has sorted.</summary>
internal static class ResourceWriter
{
    public static byte[] Addresses(IEnumerable<Holding> holdings)
    {
        var writer = new AsnWriter(AsnEncodingRules.DER);
        using (writer.PushSequence())
        {
            foreach (Holding holding in holdings.Where(holding => holding.Family.IsAddress))
            {
                using AsnWriter.Scope family = writer.PushSequence();
                byte afi = (byte)holding.Family.Space;
                writer.WriteOctetString(holding.Family.Safi is { } safi ? [0, afi, safi] : [0, afi]);
                WriteChoice(writer, holding, block => WriteAddresses(writer, block, holding.Family.Bits));
            }
        }
        return writer.Encode();
    }

    public static byte[] Identifiers(IEnumerable<Holding> holdings)
    {
        var writer = new AsnWriter(AsnEncodingRules.DER);
        using (writer.PushSequence())
        {
            foreach (Holding holding in holdings.Where(holding => !holding.Family.IsAddress))
            {
                using AsnWriter.Scope form = writer.PushSequence(Der.Tag(holding.Family == Family.Asn ? 0 : 1));
                WriteChoice(writer, holding, block => WriteIdentifiers(writer, block));
            }
        }
        return writer.Encode();
    }

    private static void WriteChoice(AsnWriter writer, Holding holding, Action<Block> write)
    {
        if (holding.Blocks is null)
        {
            writer.WriteNull();
            return;
        }
        using AsnWriter.Scope list = writer.PushSequence();
        foreach (Block block in holding.Blocks)
            write(block);
    }

    private static void WriteAddresses(AsnWriter writer, Block block, int bits)
    {
        if (block.PrefixLength(bits) is { } length)
        {
            WriteBits(writer, block.First, bits, length);
            return;
        }

        // RFC 3779 2.2.3.9: the minimum loses its last zeros, and the maximum its last ones.
        using AsnWriter.Scope range = writer.PushSequence();
        WriteBits(writer, block.First, bits, Math.Max(0, bits - (int)UInt128.TrailingZeroCount(block.First)));
        WriteBits(writer, block.Last, bits, bits - (int)UInt128.TrailingZeroCount(~block.Last));
    }

    private static void WriteBits(AsnWriter writer, UInt128 address, int bits, int length)
    {
        Span<byte> bytes = stackalloc byte[16];
        BinaryPrimitives.WriteUInt128BigEndian(bytes, (address & ~Block.Ones(bits - length)) << (128 - bits));
        writer.WriteBitString(bytes[..((length + 7) / 8)], -length & 7);
    }

    private static void WriteIdentifiers(AsnWriter writer, Block block)
    {
        if (block.First == block.Last)
        {
            writer.WriteInteger((ulong)block.First);
            return;
        }
        using AsnWriter.Scope range = writer.PushSequence();
        writer.WriteInteger((ulong)block.First);
        writer.WriteInteger((ulong)block.Last);
    }
}

using System.Buffers.Binary;
using System.Formats.Asn1;

namespace Esp.Certificates;

/// <summary>
/// Decodes the two extensions of RFC 3779. What has no meaning throws. What has one, but is not in the canonical
/// form, is kept with a <see cref="Flaw"/>: such a certificate can be shown, and never validates.
/// </summary>
internal sealed class ResourceReader
{
    public List<Holding> Holdings { get; } = [];

    /// <summary>The first rule of encoding that was broken.</summary>
    public string? Flaw { get; private set; }

    public void ReadAddresses(ReadOnlyMemory<byte> extension)
    {
        AsnReader families = Der.Sequence(extension);
        Require(families.HasData, "the IP address extension is empty", "2.2.3.3");
        for (Family previous = default; families.HasData;)
        {
            AsnReader entry = families.ReadSequence();
            Family family = entry.ReadOctetString() switch
            {
                [0, var afi and (1 or 2)] => new Family((Space)afi),
                [0, var afi and (1 or 2), var safi] => new Family((Space)afi, safi),
                { Length: 2 or 3 } => throw new InvalidDataException("an address family is neither IPv4 nor IPv6"),
                _ => throw new InvalidDataException("an address family is not 2 or 3 bytes long"),
            };
            Require(family != previous, $"{family} is there twice", "2.2.3.3");
            Require(family.Rank >= previous.Rank, $"{family} is out of order, after {previous}", "2.2.3.3");
            ReadChoice(entry, family);
            previous = family;
        }
    }

    public void ReadIdentifiers(ReadOnlyMemory<byte> extension)
    {
        AsnReader forms = Der.Sequence(extension);
        Require(forms.HasData, "the AS identifier extension is empty", "3.2.3.1");
        if (forms.Optional(0) is { } numbers)
            ReadChoice(numbers, Family.Asn);
        if (forms.Optional(1) is { } domains)
            ReadChoice(domains, Family.Rdi);
        if (forms.HasData)
            throw new InvalidDataException("the AS identifier extension holds more than asnum and then rdi");
    }

    private void ReadChoice(AsnReader choice, Family family)
    {
        List<Block>? blocks = null;
        if (choice.Next(Asn1Tag.Null))
        {
            choice.ReadNull();
        }
        else
        {
            blocks = [];
            for (AsnReader list = choice.ReadSequence(); list.HasData;)
                blocks.Add(family.IsAddress ? ReadAddressBlock(list, family) : ReadIdentifierBlock(list, family));
            Require(blocks.Count > 0, $"the {family} list is empty", family.IsAddress ? "2.2.3.3" : "3.2.3.3");
            CheckOrder(family, blocks);
        }
        choice.ThrowIfNotEmpty();
        Holdings.Add(new Holding(family, blocks));
    }

    private void CheckOrder(Family family, List<Block> blocks)
    {
        foreach ((Block earlier, Block later) in blocks.Zip(blocks.Skip(1)))
        {
            string? fault = later.First < earlier.First ? "are out of order"
                : later.First <= earlier.Last ? "overlap"
                : later.First - 1 == earlier.Last ? "are adjacent, and must be merged"
                : null;
            if (fault is not null)
            {
                Note($"{family} {ResourceText.Format(family, earlier)} and {ResourceText.Format(family, later)} "
                    + fault, family.IsAddress ? "2.2.3.6" : "3.2.3.4");
                return;
            }
        }
    }

    private Block ReadAddressBlock(AsnReader list, Family family)
    {
        if (!list.Next(Asn1Tag.Sequence))
        {
            (UInt128 start, int free) = ReadBits(list, family);
            return new Block(start, start | Block.Ones(free));
        }
        AsnReader range = list.ReadSequence();
        (UInt128 min, int zeros) = ReadBits(range, family);
        (UInt128 max, int ones) = ReadBits(range, family);
        range.ThrowIfNotEmpty();
        Block block = Ascending(family, min, max | Block.Ones(ones));
        if (block.PrefixLength(family.Bits) is not null)
            Note($"{family} {ResourceText.Format(family, block)} is a range, and must be a prefix", "2.2.3.7");

        // 2.2.3.9 also wants a one among the maximum's bits. That would leave a range that ends at 255.255.255.255
        // with no encoding at all, and OpenSSL writes such ranges, so it is not asked for.
        if ((zeros < family.Bits && ((min >> zeros) & 1) == 0) || (ones < family.Bits && ((max >> ones) & 1) == 1))
            Note($"an end of {family} {ResourceText.Format(family, block)} has needless trailing bits", "2.2.3.9");
        return block;
    }

    /// <summary>The address with zeros for the bits left out, and how many those are.</summary>
    private static (UInt128 Address, int Free) ReadBits(AsnReader reader, Family family)
    {
        // The decoder would refuse this too, but not say why.
        if (reader.Next(Asn1Tag.PrimitiveBitString)
            && reader.PeekContentBytes().Span is [< 8 and var spare, .., var last] && (last & ((1 << spare) - 1)) != 0)
        {
            throw new InvalidDataException($"the unused bits of an {family} address are not zero (RFC 3779 2.1.1)");
        }
        byte[] bytes = reader.ReadBitString(out int unused);
        if (bytes.Length * 8 > family.Bits)
            throw new InvalidDataException($"an {family} address is longer than {family.Bits} bits");
        Span<byte> whole = stackalloc byte[16];
        whole.Clear();
        bytes.CopyTo(whole);
        return (BinaryPrimitives.ReadUInt128BigEndian(whole) >> (128 - family.Bits),
            family.Bits - (bytes.Length * 8) + unused);
    }

    private Block ReadIdentifierBlock(AsnReader list, Family family)
    {
        if (!list.Next(Asn1Tag.Sequence))
        {
            uint id = ReadIdentifier(list);
            return new Block(id, id);
        }
        AsnReader range = list.ReadSequence();
        Block block = Ascending(family, ReadIdentifier(range), ReadIdentifier(range));
        range.ThrowIfNotEmpty();
        if (block.First == block.Last)
            Note($"{family} {block.First} is a range, and must be a single number", "3.2.3.5");
        return block;
    }

    private static uint ReadIdentifier(AsnReader reader) => reader.TryReadUInt32(out uint id)
        ? id
        : throw new InvalidDataException("an AS identifier is not within 0 to 4294967295");

    private static Block Ascending(Family family, UInt128 first, UInt128 last) => first <= last
        ? new Block(first, last)
        : throw new InvalidDataException($"an {family} range ends before it starts");

    private void Require(bool rule, string fault, string section)
    {
        if (!rule)
            Note(fault, section);
    }

    private void Note(string fault, string section) => Flaw ??= $"{fault} (RFC 3779 {section})";
}

using System.Buffers.Binary;
using System.Runtime.Intrinsics;
using Esp.Model;

namespace Esp.Certificates;

/// <summary>The addresses that the holder of a certificate may use, with "inherit" resolved. Immutable.</summary>
internal sealed class IpResources(RangeSet ipv4, RangeSet ipv6)
{
    public static readonly IpResources All = new(new([Family.Ipv4.Whole]), new([Family.Ipv6.Whole]));

    public RangeSet Ipv4 { get; } = ipv4;

    public RangeSet Ipv6 { get; } = ipv6;

    public bool IsAll => Contains(All);

    public static IpResources Of(params Prefix[] prefixes) => new(
        new(prefixes.Where(prefix => prefix.Address.Version == 4).Select(ToBlock)),
        new(prefixes.Where(prefix => prefix.Address.Version == 6).Select(ToBlock)));

    public static Block ToBlock(Prefix prefix)
    {
        Span<byte> bytes = stackalloc byte[16];
        prefix.Address.Bytes.CopyTo(bytes);
        UInt128 number = BinaryPrimitives.ReadUInt128BigEndian(bytes) >> (128 - prefix.Address.Bits);
        UInt128 hosts = Block.Ones(prefix.Address.Bits - prefix.Length);
        return new Block(number & ~hosts, number | hosts);
    }

    public bool Contains(Address address) => Contains(new Prefix(address, address.Bits));

    public bool Contains(Prefix prefix) => SetOf(prefix).Contains(ToBlock(prefix));

    public bool Contains(IpResources other) =>
        other.Ipv4.Blocks.All(Ipv4.Contains) && other.Ipv6.Blocks.All(Ipv6.Contains);

    public bool Overlaps(Prefix prefix) => SetOf(prefix).Overlaps(ToBlock(prefix));

    public bool Overlaps(IpResources other) =>
        other.Ipv4.Blocks.Any(Ipv4.Overlaps) || other.Ipv6.Blocks.Any(Ipv6.Overlaps);

    public override string ToString() => string.Join(", ",
        ResourceText.Format(Family.Ipv4, Ipv4.Blocks).Concat(ResourceText.Format(Family.Ipv6, Ipv6.Blocks)));

    private RangeSet SetOf(Prefix prefix) =>
        prefix.Address.Version switch { 4 => Ipv4, 6 => Ipv6, _ => RangeSet.Empty };
}

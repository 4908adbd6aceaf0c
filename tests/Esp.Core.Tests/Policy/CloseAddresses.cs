using System.Net;
using CsCheck;

namespace Esp.Core.Tests;

/// <summary>Addresses and prefixes that differ in so few bits that they often overlap.</summary>
internal static class CloseAddresses
{
    public static Gen<string> Prefixes => Seeded.OneOf(4, 6).SelectMany(version => Gen.Select(Of(version),
        version == 4 ? Gen.Int[15, 32] : Gen.Int[31, 128], (address, length) =>
            $"{PrefixOf($"{address}/{length}").Network}"));

    public static Gen<string> Of(int version) => Gen.Select(Gen.Int[0, 3], Gen.Int[0, 3], (high, low) =>
        version == 4 ? $"198.19.{high * 65}.{low * 65}" : $"2001:db8:{0x19 + (high << 14):x}::{low:x}000:0:{low}");

    public static bool Holds(string prefix, IPAddress address)
    {
        IPNetwork network = IPNetwork.Parse(prefix);
        return network.BaseAddress.AddressFamily == address.AddressFamily && network.Contains(address);
    }
}

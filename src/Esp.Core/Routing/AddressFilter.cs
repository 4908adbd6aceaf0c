namespace Esp.Core;

/// <summary>
/// Tells in three loads that a packet's addresses are ordinary unicast ones, and not the gateway's own.
/// </summary>
internal readonly unsafe struct AddressFilter
{
    private const int FirstBytes = 512;
    private const int HashBits = 12;

    /// <summary>A flag for each first byte of IPv4, then of IPv6; then one for each hash of an address.</summary>
    private readonly byte* _flags;

    public AddressFilter(NativeHeap heap)
    {
        _flags = heap.Allocate<byte>(FirstBytes + (1 << HashBits));
        for (int first = 0; first < 256; first++)
        {
            _flags[first] = first is 0 or 127 or 169 or >= 224 ? (byte)1 : default;
            _flags[256 + first] = first is 0 or >= 0xFE ? (byte)1 : default;
        }
    }

    /// <summary>RFC 1812 5.3.7 and RFC 4291 2.5: addresses that a router does not forward.</summary>
    public static bool IsMartian(Packet* packet)
    {
        Address source = packet->SourceAddress, destination = packet->DestinationAddress;
        return source.IsMulticast || IsNeverRouted(source) || IsNeverRouted(destination);
    }

    public void Add(in Address own) => _flags[PlaceOf(own.Bytes.AsUInt32()[own.Version == 4 ? 0 : 3])] = 1;

    [MethodImpl(AggressiveInlining)]
    public bool MayBeSpecial(byte* ip, int version) => version == 4
        ? (_flags[ip[12]] | _flags[ip[16]] | _flags[PlaceOf(*(uint*)(ip + 16))]) != 0
        : (_flags[256 + (nint)ip[8]] | _flags[256 + (nint)ip[24]] | _flags[PlaceOf(*(uint*)(ip + 36))]) != 0;

    private static bool IsNeverRouted(in Address address) =>
        address.IsUnspecified || address.IsLoopback || address.IsLinkScoped;

    /// <summary>By the last four bytes of an address.</summary>
    [MethodImpl(AggressiveInlining)]
    private static nuint PlaceOf(uint ending) => FirstBytes + (nuint)((ending * 0x9E3779B1) >> (32 - HashBits));
}

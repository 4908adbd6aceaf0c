namespace Esp.Core;

/// <summary>A port's link layer and addresses. It never changes while workers run.</summary>
[StructLayout(LayoutKind.Sequential, Size = 512)]
internal unsafe struct Port
{
    /// <summary>Ethernet with a VLAN tag.</summary>
    public const int MaxHeaderLength = 18;

    public Mac Mac;
    public nint HeaderLength;

    /// <summary>The last eight bytes of the link header that it sends, with an EtherType of 0.</summary>
    public ulong HeaderEnd;

    /// <summary>
    /// The bits of those bytes that a received frame must match: the EtherType, and a tag but for its priority.
    /// </summary>
    public ulong HeaderEndMask;

    /// <summary>Its part of a <see cref="Packet.Summary"/>.</summary>
    public ulong Summary;
    public int Mtu;
    public int Index;
    public Side Side;
    public bool OffloadsUdpChecksum, HasHostInterface;

    /// <summary>None unless the port has IPv6 addresses.</summary>
    public Address LinkLocal;
    public int AddressCount;
    public PortSpec.AddressList AddressList;

    /// <summary>Of all ports. These do come and go.</summary>
    public ServiceAddresses* Service;

    public ReadOnlySpan<Prefix> Addresses => new(Unsafe.AsPointer(ref AddressList), AddressCount);

    [MethodImpl(AggressiveInlining)]
    public readonly bool IsAddressedBy(byte* frame) => (*(ulong*)frame ^ Mac.Bits) << 16 == 0;

    /// <summary>The EtherType before a payload, in the top 16 bits; the rest is 0 if the VLAN is this port's.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly ulong TypeAndVlan(byte* payload) => (*(ulong*)(payload - 8) ^ HeaderEnd) & HeaderEndMask;

    /// <summary>Writes the link header before a payload, and makes the two the buffer's data.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly void Frame(Mbuf* buffer, byte* payload, int length, NextHop hop, ulong etherType)
    {
        // Each store overwrites the excess of the one before.
        byte* frame = payload - HeaderLength;
        *(ulong*)frame = hop.Bits;
        *(uint*)(frame + 6) = (uint)Mac.Bits;
        *(ulong*)(payload - 8) = HeaderEnd | (etherType << 48);
        buffer->SetData(frame, (int)HeaderLength + length);
    }

    public bool Owns(in Address address) => IsConfigured(address) || Service->Answers(Index, address);

    public bool IsConfigured(in Address address)
    {
        foreach (Prefix own in Addresses)
        {
            if (own.Address == address)
                return true;
        }
        return address == LinkLocal;
    }

    public bool IsOnLink(in Address address)
    {
        foreach (Prefix own in Addresses)
        {
            if (own.Contains(address))
                return true;
        }
        return address.IsLinkScoped;
    }

    /// <summary>
    /// The address to speak to a peer from: one in its network if possible. None if the family has none.
    /// </summary>
    public Address AddressFor(in Address peer)
    {
        Address any = default;
        foreach (Prefix own in Addresses)
        {
            if (own.Contains(peer))
                return own.Address;
            any = any.IsNone && own.Address.Version == peer.Version ? own.Address : any;
        }
        return peer.Version == 6 && peer.IsLinkScoped ? LinkLocal : any;
    }
}

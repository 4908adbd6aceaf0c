namespace Esp.Core;

/// <summary>A port's link layer and addresses. It never changes while workers run.</summary>
[StructLayout(LayoutKind.Sequential, Size = 512)]
internal unsafe struct Port
{
    /// <summary>Ethernet with a VLAN tag.</summary>
    public const int MaxHeaderLength = 18;

    public Mac Mac;
    public int HeaderLength;
    public int Mtu;
    public int Index;

    /// <summary>The tag's four bytes as they lie in a frame; 0 on an untagged port.</summary>
    public uint VlanTag;
    public Side Side;
    public bool OffloadsUdpChecksum;

    /// <summary>None unless the port has IPv6 addresses.</summary>
    public Address LinkLocal;
    public int AddressCount;
    public PortSpec.AddressList AddressList;

    public ReadOnlySpan<Prefix> Addresses => new(Unsafe.AsPointer(ref AddressList), AddressCount);

    [MethodImpl(AggressiveInlining)]
    public readonly bool IsAddressedBy(byte* frame) => (*(ulong*)frame ^ Mac.Bits) << 16 == 0;

    /// <summary>The tag's priority bits do not matter.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool HasVlanOf(byte* frame) => VlanTag == 0 || (*(uint*)(frame + 12) & 0xFF0FFFFF) == VlanTag;

    /// <summary>Writes the link header before a payload, and makes the two the buffer's data.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly void Frame(Mbuf* buffer, byte* payload, int length, Mac destination, ushort etherType)
    {
        byte* frame = payload - HeaderLength;
        *(ulong*)frame = destination.Bits | (Mac.Bits << 48);
        *(uint*)(frame + 8) = (uint)(Mac.Bits >> 16);
        if (VlanTag != 0)
            *(uint*)(frame + 12) = VlanTag;
        *(ushort*)(payload - 2) = etherType;
        buffer->SetData(frame, HeaderLength + length);
    }

    public bool Owns(in Address address)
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

    /// <summary>The address to speak to a peer from: one in its network if possible. None if the family has none.</summary>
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

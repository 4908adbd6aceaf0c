namespace Esp.Core;

internal sealed unsafe class PortTable
{
    /// <summary>The longest IP packet that a buffer holds.</summary>
    public const int MaxPacket = Mbuf.MaxFrame - Port.MaxHeaderLength;

    private readonly Port* _ports;

    public PortTable(NativeHeap heap, ReadOnlySpan<PortSpec> specs)
    {
        Count = specs.Length;
        _ports = heap.Allocate<Port>(Count);
        Filter = new(heap);
        Service = ServiceAddresses.Create(heap);
        for (int i = 0; i < Count; i++)
        {
            PortSpec spec = specs[i];
            _ports[i] = new Port
            {
                Mac = spec.Mac,
                HeaderLength = spec.Vlan == 0 ? 14 : Port.MaxHeaderLength,
                Mtu = spec.Mtu,
                Index = i,
                HeaderEnd = spec.Vlan == 0
                    ? spec.Mac.Bits
                    : (spec.Mac.Bits >> 32) | ((ulong)EtherType.Vlan << 16) | ((ulong)Wire.Swap16(spec.Vlan) << 32),
                HeaderEndMask = spec.Vlan == 0 ? 0xFFFF_0000_0000_0000 : 0xFFFF_FF0F_FFFF_0000,
                Summary = (ulong)i << 56,
                Side = spec.Side,
                HasHostInterface = spec.HostInterface[0] != 0,
                AddressCount = spec.AddressCount,
                AddressList = spec.Addresses,
                Service = Service,
            };
            foreach (Prefix own in _ports[i].Addresses)
            {
                Filter.Add(own.Address);
                if (own.Address.Version == 6)
                    _ports[i].LinkLocal = LinkLocalOf(spec.Mac);
            }
        }
    }

    public int Count { get; }

    public AddressFilter Filter { get; }

    public ServiceAddresses* Service { get; }

    public Port* this[int index] => _ports + index;

    /// <summary>Call before any worker runs.</summary>
    public void SetUdpChecksumOffload(int port, bool isOn) => _ports[port].OffloadsUdpChecksum = isOn;

    /// <summary>The port that has an address, or null.</summary>
    public Port* OwnerOf(in Address address)
    {
        for (int i = 0; i < Count; i++)
        {
            if (_ports[i].Owns(address))
                return _ports + i;
        }
        return null;
    }

    /// <summary>Whether an address is the gateway's for as long as it runs.</summary>
    public bool IsConfigured(in Address address)
    {
        Port* owner = OwnerOf(address);
        return owner != null && owner->IsConfigured(address);
    }

    /// <summary>The side's port with the smallest MTU, the first of equals; null if it has none.</summary>
    public Port* Narrowest(Side side)
    {
        Port* best = null;
        for (int i = 0; i < Count; i++)
            best = _ports[i].Side == side && (best == null || _ports[i].Mtu < best->Mtu) ? _ports + i : best;
        return best;
    }

    /// <summary>RFC 4291 appendix A.</summary>
    private static Address LinkLocalOf(Mac mac) => new(Vector128.Create(0x80FE,
        ((mac.Bits & 0xFFFFFF) ^ 2) | (0xFEFFUL << 24) | (mac.Bits >> 24 << 40)).AsByte(), 6);
}

using System.Runtime.CompilerServices;

namespace Esp.Model;

/// <summary>The settings that hold for a dataplane's whole life.</summary>
internal struct GatewaySpec
{
    public const int MaxCores = 64;
    public const int MaxPorts = 16;
    public const int MaxCryptoDevices = 8;

    public LongText StateDirectory;
    public int CoreCount;
    public CoreList Cores;
    public HugePages HugePages;
    public CryptoChoice Crypto;
    public Spreading Spreading;

    /// <summary>Its IVs then come by <see cref="Request.SupplyIvs"/>.</summary>
    public bool IsClusterNode;

    /// <summary>Receive queues on each port; 0 for one a core, or as many as every port has.</summary>
    public int Queues;

    /// <summary>The longest that an idle worker sleeps; 0 to poll without rest.</summary>
    public int IdleSleepMicroseconds;

    /// <summary>Lookaside devices, named like a port's.</summary>
    public int CryptoDeviceCount;
    public CryptoDeviceList CryptoDevices;

    [InlineArray(MaxCryptoDevices)]
    public struct CryptoDeviceList
    {
        private LongText _first;
    }

    [InlineArray(MaxCores)]
    public struct CoreList
    {
        private int _first;
    }
}

internal enum HugePages : byte
{
    IfAvailable, Required, Never,
}

/// <summary>How several workers share the packets of one receive queue.</summary>
internal enum Spreading : byte
{
    /// <summary>Workers take turns at the queue.</summary>
    Turns,

    /// <summary>The queue's own worker hands bursts to the others over a ring.</summary>
    Rings,
}

internal enum Side : byte
{
    Protected, Unprotected,
}

/// <summary>What an unprotected port's card does for ESP.</summary>
internal enum PortOffload : byte
{
    None,

    /// <summary>DPDK's inline crypto.</summary>
    Inline,

    /// <summary>The card holds this project's FPGA core.</summary>
    Fpga,
}

internal struct PortSpec
{
    public const int MaxAddresses = 16;
    public const int MinMtu = 576;
    public const int MaxMtu = 9600;

    public Name Name;
    public LongText Device;
    public Side Side;

    /// <summary>None keeps the device's own.</summary>
    public Mac Mac;
    public int Mtu;

    /// <summary>The 802.1Q id that the port's frames carry; 0 for untagged.</summary>
    public int Vlan;
    public PortOffload Offload;

    /// <summary>Of an FPGA core: a PCI address with its domain, or <c>unix:PATH</c> for the simulated card.</summary>
    public LongText Registers;

    /// <summary>The TAP by which its IKE reaches the kernel; empty for none.</summary>
    public Name HostInterface;
    public int AddressCount;
    public AddressList Addresses;

    [InlineArray(MaxAddresses)]
    public struct AddressList
    {
        private Prefix _first;
    }
}

/// <param name="Enabled">Covers the five auditable events; lifetime events are always reported.</param>
/// <param name="EventsPerSecond">For each kind of event and each worker.</param>
internal readonly record struct AuditSpec(bool Enabled, int EventsPerSecond);

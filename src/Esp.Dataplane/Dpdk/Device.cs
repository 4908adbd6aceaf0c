using System.Net.NetworkInformation;
using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>The DPDK device behind a configured port.</summary>
internal sealed unsafe class Device
{
    public const int Descriptors = 1024;

    /// <summary>The <see cref="FrameRoom"/> without jumbo frames, and the largest MTU that it holds.</summary>
    private const int UsualRoom = 2048, UsualMtu = UsualRoom - 128;

    private const int NoSuchDevice = -19;

    private PortSpec _spec;
    private Native.PortInfo _info;
    private Name _driver;
    private bool _usesRss;
    private bool _isStarted;

    public Device(in PortSpec spec)
    {
        _spec = spec;
        Name = DeviceName.Parse(spec.Device.ToString());
        Label = $"port {spec.Name.ToString()} ({Name.Name})";

        // Packet sockets need room before a frame, and whole pages for a block of them.
        FrameRoom = spec.Mtu <= UsualMtu ? UsualRoom : (spec.Mtu + 128 + 4095) & ~4095;
        if (IsPacketSocket && (Name.Option("framesz") ?? Name.Option("blocksz") ?? Name.Option("framecnt")) is null)
        {
            string[] sizes =
                [$"framesz={FrameRoom}", $"blocksz={Math.Max(FrameRoom, 4096)}", $"framecnt={2 * Descriptors}"];
            Name = Name with { Options = [.. Name.Options, .. sizes] };
        }

        // DPDK's own words for the two most common mistakes do not name them.
        Name.CheckPresence(Label);
        if (IsKernelInterface && Name.Option("iface") is string kernel
            && NetworkInterface.GetAllNetworkInterfaces().All(found => found.Name != kernel))
            throw new DataplaneException($"{Label}: there is no network interface {kernel}; `ip link` lists them");
    }

    public DeviceName Name { get; }

    /// <summary>For messages.</summary>
    public string Label { get; }

    /// <summary>Null unless the port's card ciphers its frames.</summary>
    public InlineCard? Card { get; set; }

    /// <summary>What a buffer must hold for this device.</summary>
    public int FrameRoom { get; }

    public bool IsXdp => Name.Name.StartsWith("net_af_xdp", StringComparison.Ordinal);

    /// <summary>What the rings of one queue can hold. AF_XDP has a fill and a completion ring too.</summary>
    public int BuffersPerQueue => (IsXdp ? 5 : 2) * Descriptors;

    /// <summary>DPDK's number, once the device is open.</summary>
    public ushort Id { get; private set; }

    public bool IsOpen { get; private set; }

    /// <summary>With the MAC address in use, once the device is open.</summary>
    public PortSpec Spec => _spec;

    public int NumaNode => _info.NumaNode;

    public bool OffloadsUdpChecksum => _info.HasTransmitChecksum != 0 && _spec.Offload == PortOffload.None;

    /// <summary>A card that cannot spread its traffic gains nothing from a second queue.</summary>
    public int UsefulQueues => IsVirtual || _info.HasRss != 0 ? _info.MaxQueues : 1;

    /// <summary>As the device counts them.</summary>
    public ulong TransmittedPackets
    {
        get
        {
            Native.PortState state;
            Native.esp_port_read(Id, &state);
            return state.TransmittedPackets;
        }
    }

    private int IsInline => _spec.Offload == PortOffload.Inline ? 1 : 0;

    private bool IsVirtual => Name.IsVirtual;

    /// <summary>What the device carries beyond a plain frame of the port's MTU.</summary>
    private int ExtraBytes => (_spec.Vlan == 0 ? 0 : 4) + (_spec.Offload == PortOffload.Fpga ? Fpga.Marks.Size : 0);

    private bool IsPacketSocket => Name.Name.StartsWith("net_af_packet", StringComparison.Ordinal);

    private bool IsKernelInterface => IsPacketSocket || IsXdp;

    /// <summary>All ports share their buffers, and the kernel takes none larger than a page.</summary>
    public void CheckFitsBesideXdp()
    {
        if (_spec.Mtu > UsualMtu)
            throw new DataplaneException($"{Label}: mtu is {_spec.Mtu}, but with AF_XDP no port may exceed {UsualMtu}");
    }

    public void Open()
    {
        if (Name.Option("socket-abstract") == "no" && Name.Option("role") is "server" or "master")
            Native.esp_memif_remove_stale_socket(Name.Option("socket") ?? "/run/memif.sock");
        int id = Native.esp_port_open(Name.Name, Name.Arguments);
        Eal.Check(id, !IsVirtual && id == NoSuchDevice
            ? $"{Label} cannot be opened; is it bound to vfio-pci (`dpdk-devbind.py --status`), with an IOMMU on?"
            : $"{Label} cannot be opened{(Environment.IsPrivilegedProcess ? "" : " (not running as root)")}");
        (Id, IsOpen) = ((ushort)id, true);
        Native.PortInfo info;
        Eal.Check(Native.esp_port_describe(Id, &info), $"{Label} does not answer");
        _info = info;
        _driver = new(Marshal.PtrToStringUTF8(info.Driver) ?? "");
        _spec.Mac = _spec.Mac.IsNone ? info.Mac : _spec.Mac;
        if (IsInline > info.HasSecurity)
            throw new DataplaneException($"{Label}: offload is inline, but this device has no inline IPsec");

        // Virtual devices state 1,500 whatever they can carry.
        int largest = IsKernelInterface ? info.KernelMtu : IsVirtual ? int.MaxValue : info.MaxMtu;
        largest -= _spec.Offload == PortOffload.Fpga ? Fpga.Marks.Size : 0;
        if (_spec.Mtu > largest)
            throw new DataplaneException($"{Label}: mtu is {_spec.Mtu}, but the device carries at most {largest}");
    }

    public void Configure(int queues, nint pool)
    {
        if (queues > _info.MaxQueues)
            throw new DataplaneException($"dataplane.queues: {Label} has {_info.MaxQueues}, not {queues}");
        if (IsXdp && Name.Option("start_queue") is null && Name.Option("iface") is string kernel
            && Native.esp_xdp_receive_queues(kernel) is int present && present > queues)
        {
            throw new DataplaneException($"{Label}: {kernel} has {present} receive queues and the gateway would serve "
                + $"{queues}; run `ethtool -L {kernel} combined {queues}`, or steer its traffic and give start_queue");
        }
        _usesRss = queues > 1 && _info.HasRss != 0;
        Eal.Check(Native.esp_port_configure(Id, (ushort)queues, Descriptors, _spec.Mtu + ExtraBytes, pool, IsInline),
            $"{Label} cannot be set up");
    }

    public void Start()
    {
        if (!_isStarted)
            Eal.Check(Native.esp_port_start(Id, _spec.Mac.Bits, IsVirtual ? 1 : 0, IsInline), $"{Label} cannot start");
        _isStarted = true;
    }

    /// <summary>Empties the rings.</summary>
    public void Stop()
    {
        if (_isStarted)
            Native.esp_port_stop(Id);
        _isStarted = false;
    }

    public PortStatus ReadStatus()
    {
        Native.PortState state;
        Native.esp_port_read(Id, &state);
        Fpga.CoreCounters core = Card is FpgaCard fpga ? fpga.Counters : default;
        return new()
        {
            Driver = _driver,
            Mac = _spec.Mac,
            LinkUp = state.IsUp != 0,
            SpeedMbps = state.SpeedMbps,
            ReceiveChecksumOffload = _info.HasReceiveChecksum != 0,
            TransmitChecksumOffload = OffloadsUdpChecksum,
            Rss = _usesRss,
            ReceivedPackets = state.ReceivedPackets,
            ReceivedBytes = state.ReceivedBytes,
            TransmittedPackets = state.TransmittedPackets,
            TransmittedBytes = state.TransmittedBytes,
            Missed = state.Missed,
            ReceiveErrors = state.ReceiveErrors,
            TransmitErrors = state.TransmitErrors,
            CoreSealed = core.Sealed,
            CoreOpened = core.Opened,
            CoreFailed = core.Failed,
            CoreDropped = core.NoSa + core.Malformed + core.BrokenOut + core.BrokenIn,
        };
    }

    public void Close()
    {
        Stop();
        if (IsOpen)
            Native.esp_port_close(Id);
        IsOpen = false;
    }
}

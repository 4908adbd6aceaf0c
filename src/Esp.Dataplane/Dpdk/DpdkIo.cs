namespace Esp.Dataplane;

/// <summary>DPDK with its devices open and its buffers made.</summary>
internal sealed unsafe class DpdkIo : PacketIo, IDisposable
{
    private const int CacheSize = 256;

    /// <summary>For reassembled datagrams, which leave within their burst or wait for a neighbour.</summary>
    private const int LargeBuffers = 255;

    /// <summary>For the drivers' own rings and tables.</summary>
    private const long DriverBytes = 48 << 20, DriverBytesPerQueue = 1 << 20;

    private const int Page = 4096;

    private readonly ushort[] _ids;
    private readonly InlineCard?[] _cards = new InlineCard?[GatewaySpec.MaxPorts];
    private readonly int _capacity;
    private readonly nint _pool;
    private readonly nint _largePool;

    public DpdkIo(in GatewaySpec spec, ReadOnlySpan<PortSpec> ports)
    {
        Devices = [.. ports.ToArray().Select(port => new Device(port))];
        bool hasXdp = Devices.Any(device => device.IsXdp);
        foreach (Device device in hasXdp ? Devices : [])
            device.CheckFitsBesideXdp();
        _capacity = Mbuf.Headroom + Devices.Max(device => device.FrameRoom) + Mbuf.Tailroom;
        int mostQueues = spec.Queues > 0 ? spec.Queues : spec.CoreCount;
        long bytes = ((long)BuffersFor(spec.CoreCount, mostQueues) * (hasXdp ? Page + 64 : _capacity + 512))
            + (LargeBuffers * (ushort.MaxValue + 512L)) + DriverBytes
            + (DriverBytesPerQueue * mostQueues * ports.Length);
        CryptoDevices = [.. spec.CryptoDevices[..spec.CryptoDeviceCount].ToArray().Select(text =>
            DeviceName.Parse(text.ToString()))];
        foreach (DeviceName name in CryptoDevices)
            name.CheckPresence($"dataplane.cryptoDevices: {name.Name}");
        bytes += CryptoDevices.Length * (LookasideDevice.Bytes + (spec.CoreCount * LookasideDevice.BytesPerWorker));
        UsesHugePages = Eal.Start(spec.HugePages, bytes, spec.Cores[0],
            [.. Devices.Select(device => device.Name), .. CryptoDevices]);
        try
        {
            foreach (Device device in Devices)
                device.Open();
            _ids = [.. Devices.Select(device => device.Id)];
            Queues = spec.Queues > 0
                ? spec.Queues
                : Math.Clamp(Devices.Min(device => device.UsefulQueues), 1, mostQueues);
            Buffers = BuffersFor(spec.CoreCount, Queues) + LargeBuffers;
            (int count, int node) = (Buffers - LargeBuffers, Devices[0].NumaNode);
            _pool = Made(hasXdp
                ? Native.esp_paged_pool_create("packets", count, CacheSize, node)
                : Native.esp_pool_create("packets", count, (ushort)_capacity, CacheSize, node), count);
            _largePool =
                Made(Native.esp_pool_create("datagrams", LargeBuffers, ushort.MaxValue, 0, node), LargeBuffers);
            foreach (Device device in Devices)
                device.Configure(Queues, _pool);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public Device[] Devices { get; }

    public DeviceName[] CryptoDevices { get; }

    public bool UsesHugePages { get; }

    /// <summary>On each port, in each direction.</summary>
    public int Queues { get; }

    public int Buffers { get; }

    public int BuffersInUse => Native.rte_mempool_in_use_count(_pool) + Native.rte_mempool_in_use_count(_largePool);

    /// <summary>Lets a port's card see its frames. Call before any worker runs.</summary>
    public void SetCard(int port, InlineCard? card) => _cards[port] = Devices[port].Card = card;

    public int Receive(int port, int queue, Mbuf** frames)
    {
        int count = Native.esp_receive(_ids[port], (ushort)queue, frames, Burst.Size);
        _cards[port]?.Receive(queue, frames, count);
        return count;
    }

    public override int Transmit(int port, int queue, Mbuf** frames, int count)
    {
        count = Native.esp_transmit(_ids[port], (ushort)queue, frames, (ushort)count);
        _cards[port]?.NoteTransmitted(queue, count);
        return count;
    }

    public override Mbuf* Allocate(int length) =>
        Native.esp_allocate(Mbuf.Headroom + length + Mbuf.Tailroom <= _capacity ? _pool : _largePool);

    public override void Free(Mbuf** buffers, int count) => Native.esp_free(buffers, count);

    public void Dispose()
    {
        foreach (Device device in Devices)
            device.Close();
    }

    /// <summary>Enough to fill every ring, cache and waiting list at once, so that none can starve another.</summary>
    private int BuffersFor(int workers, int queues) => (queues * Devices.Sum(device => device.BuffersPerQueue))
        + (queues * RingWorker.BurstsPerLane * Burst.Size) + Housekeeper.MaxHeldBuffers
        + (workers * ((2 * CacheSize) + Pipeline.ChoreCapacity
            + ((Devices.Length + 2 + LookasideWorker.Depth) * Burst.Size)));

    private static nint Made(nint pool, int count)
    {
        const int NoMemory = -12;
        Eal.Check(pool == 0 ? NoMemory : 0, $"too little memory for {count} packet buffers");
        return pool;
    }
}

using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Esp.Crypto;

namespace Esp.Dataplane;

/// <summary>A configured dataplane: cores, devices and gateway, from their opening to their closing.</summary>
internal sealed class Appliance : IDisposable
{
    /// <summary>For what each worker and its probes allocate later.</summary>
    private const long SpareBytesPerWorker = 16 << 20;

    private readonly GatewaySpec _spec;
    private readonly Name _crypto;
    private readonly Cores _cores;
    private readonly HostPath _hostPath;
    private WorkerPool? _workers;
    private readonly long _fixedBytes;
    private long _retryAt;

    /// <summary>Takes the body of <see cref="Request.Configure"/>.</summary>
    public Appliance(ReadOnlySpan<byte> configuration)
    {
        Digest = Greeting.Digest(configuration);
        _spec = MemoryMarshal.Read<GatewaySpec>(configuration);
        CipherSuite ciphers = CipherSuite.Create(_spec.Crypto);
        _crypto = new(ciphers.Name);
        _cores = new(_spec.Cores[.._spec.CoreCount]);
        string directory = _spec.StateDirectory.ToString();
        IvLedger ledger = _spec.IsClusterNode ? IvLedger.Supplied() : new(directory);
        Io = new(_spec, MemoryMarshal.Cast<byte, PortSpec>(configuration[Unsafe.SizeOf<GatewaySpec>()..]));

        // DPDK has pinned this thread to the first worker's core, so the tables lie in the workers' NUMA node.
        Gateway = new([.. Io.Devices.Select(device => device.Spec)], _spec.CoreCount, ciphers, Io, ledger,
            states: heap => new DurableSaStates(heap, directory), devices: OpenCryptoDevices);
        Node = new(Gateway, ledger);
        _cores.Leave();
        Gateway.Ivs.WatchClock(Clock.UnixSeconds);
        VmGeneration.Watch(Gateway.Ivs);
        for (int port = 0; port < Io.Devices.Length; port++)
            Gateway.Ports.SetUdpChecksumOffload(port, Io.Devices[port].OffloadsUdpChecksum);
        _hostPath = new([.. Io.Devices.Select(device => device.Spec)], Gateway.KernelLink);
        _fixedBytes = Gateway.Heap.BytesInUse + (_spec.CoreCount * SpareBytesPerWorker);
        Gateway.Rcu.Meter.Upkeep = () => Maintain(Clock.Now, isWithinChange: true);
    }

    public ulong Digest { get; }

    public DpdkIo Io { get; }

    public Gateway Gateway { get; }

    public ClusterNode Node { get; }

    public bool IsStarted => _workers is not null;

    public DataplaneStatus Status => new()
    {
        Crypto = _crypto,
        HugePages = Io.UsesHugePages,
        Queues = Io.Queues,
        Buffers = Io.Buffers,
        BuffersInUse = Io.BuffersInUse,
        TableBytes = Gateway.Heap.BytesInUse + Gateway.States.BytesInUse,
        Collections = GC.CollectionCount(0),
        ManagedBytesAllocated = GC.GetTotalAllocatedBytes(),
    };

    public void Start()
    {
        if (IsStarted)
            return;
        Gateway.States.Activate(Clock.Now);
        foreach (Device device in Io.Devices)
            device.Start();
        Native.esp_eal_show_errors();

        // A slow start looks like a jump of the clock, and is not worth a line in the log.
        Gateway.Ivs.WatchClock(Clock.UnixSeconds);
        Gateway.RenewIvsIfInDoubt();
        _workers = new(_spec, Gateway, Io, _cores);
    }

    /// <summary>Wipes what the work with keys has left on this thread, and on the workers if an SA has gone.</summary>
    public void WipeKeyTraces()
    {
        _workers?.WipeFreedKeys();
        NativeCrypto.WipeThread();
    }

    /// <summary>Lets the tables take so many bytes beyond what the dataplane needs when it has none.</summary>
    public void LimitTables(long bytes) => Gateway.Heap.Limit = _fixedBytes + bytes;

    public void Maintain(long now, bool isWithinChange = false)
    {
        // Each failure allocates, so a broken disk is tried less often.
        if (now < _retryAt)
            return;
        if (IsStarted && !isWithinChange && Gateway.Ivs.IsInDoubt)
            Console.Error.WriteLine("esp: taking fresh IVs, since the clock has jumped or the machine was restored");
        try
        {
            if (isWithinChange)
                Gateway.RenewReserves(now);
            else
                Gateway.Maintain(now);
            _retryAt = 0;
        }
        catch (IOException error)
        {
            if (_retryAt == 0)
                Complain("sending will stop when the reserved numbers run out", error);
            _retryAt = now + (Clock.Second / 2);
        }
    }

    public void Dispose()
    {
        Gateway.Rcu.Meter.Upkeep = null;
        _hostPath.Dispose();
        _workers?.Dispose();
        try
        {
            Gateway.Database.Abandon();
            Gateway.States.Close(Clock.Now);
        }
        catch (IOException error)
        {
            Complain("the next start will take this for a crash", error);
        }

        // The ports stop first, so that no frame is left in a ring when a card loses its keys. They close last, since
        // a NIC's sessions need its driver.
        foreach (Device device in Io.Devices)
            device.Stop();
        Gateway.Dispose();
        Io.Dispose();
        _cores.Dispose();
    }

    /// <summary>A port's card costs the host least, so it is asked first.</summary>
    private CryptoDevice[] OpenCryptoDevices(Gateway gateway)
    {
        for (int port = 0; port < Io.Devices.Length; port++)
        {
            Device device = Io.Devices[port];
            Io.SetCard(port, device.Spec.Offload switch
            {
                PortOffload.Fpga => new FpgaCard(device, port, Io.Queues, gateway),
                PortOffload.Inline => new InlineNic(device, port, Io.Queues, gateway),
                _ => null,
            });
        }
        return
        [
            .. Io.Devices.Select(device => device.Card).OfType<InlineCard>(),
            .. Io.CryptoDevices.Select(name => new LookasideDevice(name, _spec.CoreCount)),
        ];
    }

    private static void Complain(string consequence, IOException error) =>
        Console.Error.WriteLine($"esp: cannot write to the state directory, so {consequence}: {error.Message}");
}

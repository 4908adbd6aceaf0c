namespace Esp.Core;

/// <summary>
/// All that the workers share, and a pipeline for each. It knows no device and starts no thread: whoever drives it
/// calls <see cref="Database"/> and <see cref="Maintain"/> from one control thread, and each pipeline from one worker.
/// </summary>
internal sealed unsafe class Gateway : IDisposable
{
    private readonly IvLedger _ledger;
    private volatile View _view = View.Even;

    /// <param name="ports">Each with its MAC address filled in.</param>
    /// <param name="workers">How many pipelines to make.</param>
    /// <param name="ciphers">The engines.</param>
    /// <param name="io">Buffers and transmission.</param>
    /// <param name="ledger">Becomes the gateway's.</param>
    /// <param name="isCapture">See <see cref="IsCapture"/>.</param>
    /// <param name="states">Makes the keeper of the SAs' states; by default they are not kept.</param>
    /// <param name="devices">Makes the crypto devices, in the order that SAs are offered to them.</param>
    /// <param name="usesFastLoops">See <see cref="UsesFastLoops"/>.</param>
    public Gateway(ReadOnlySpan<PortSpec> ports, int workers, CipherSuite ciphers, PacketIo io, IvLedger ledger,
        bool isCapture = false, Func<NativeHeap, SaStates>? states = null,
        Func<Gateway, CryptoDevice[]>? devices = null, bool usesFastLoops = true)
    {
        (Ciphers, Io, _ledger, IsCapture) = (ciphers, io, ledger, isCapture);
        UsesFastLoops = usesFastLoops;
        Ivs = new(ledger);
        States = states?.Invoke(Heap) ?? new(Heap);
        Rcu = new(Heap);
        Ports = new(Heap, ports);
        Offloads = new(Heap, ciphers, devices?.Invoke(this) ?? []);
        Connections connections = new(Heap, Rcu);
        Sas = new(Heap, Rcu, Ports, connections, ciphers, States, Offloads);
        Policies = new(Heap, Rcu, connections);
        Routes = new(Heap, Rcu, Ports, Paths);
        StaticNeighbors = new(Heap, Rcu, Paths);
        LearnedNeighbors = new(Heap, Paths);
        NextHops = new(Ports, Routes, StaticNeighbors, LearnedNeighbors);
        Boundary = new(Policies, NextHops, Ports, usesFastLoops);
        (KernelLink, ControlLink, Listeners) = (new(Heap), new(Heap), new(Heap, Rcu, Sas.Memberships));
        Database = new(this);
        Monitor = new(this);
        Probes = new(this);
        Pipelines = [.. Enumerable.Range(0, workers).Select(index => new Pipeline(this, index, workers))];
        Housekeeper = new(Pipelines[0]);
        RefillIvs();
    }

    public NativeHeap Heap { get; } = new();
    public Hashing Hashing { get; } = new();
    public PathGeneration Paths { get; } = new();
    public Rcu Rcu { get; }
    public CipherSuite Ciphers { get; }
    public PacketIo Io { get; }
    public PortTable Ports { get; }
    public SaStates States { get; }
    public Offloads Offloads { get; }
    public SaTable Sas { get; }
    public PolicyTable Policies { get; }
    public RouteTable Routes { get; }
    public StaticNeighbors StaticNeighbors { get; }
    public LearnedNeighbors LearnedNeighbors { get; }
    public NextHops NextHops { get; }
    public Boundary Boundary { get; }
    public IvSupply Ivs { get; }
    public DatagramLink KernelLink { get; }
    public DatagramLink ControlLink { get; }
    public Listeners Listeners { get; }
    public Database Database { get; }
    public SaMonitor Monitor { get; }
    public Probes Probes { get; }
    public Pipeline[] Pipelines { get; }

    /// <summary>Belongs to the first pipeline's thread.</summary>
    public Housekeeper Housekeeper { get; }

    /// <summary>
    /// The packets come from a file: every ESP packet is for us, and what it holds is passed on unchanged, without a
    /// policy or a route.
    /// </summary>
    public bool IsCapture { get; }

    /// <summary>False sends every packet through the general routines, so that tests can compare the two.</summary>
    public bool UsesFastLoops { get; }

    public AuditSpec Audit { get; set; } = new(Enabled: true, EventsPerSecond: 100);

    public View View { get => _view; set => _view = value; }

    /// <summary>Call about twenty times a second.</summary>
    /// <exception cref="IOException">IVs or sequence numbers cannot be reserved.</exception>
    public void Maintain(long now)
    {
        RenewIvsIfInDoubt();
        Monitor.Step(now);
        Probes.Maintain(now);
        foreach (CryptoDevice device in Offloads.Devices)
            device.Maintain(now);
        RenewReserves(now);
    }

    /// <summary>The part of <see cref="Maintain"/> that may also run in the middle of a change.</summary>
    /// <exception cref="IOException">IVs or sequence numbers cannot be reserved.</exception>
    public void RenewReserves(long now)
    {
        ulong sent = 0;
        foreach (Pipeline pipeline in Pipelines)
            sent += pipeline.Counters->Encrypted + pipeline.Counters->DummiesSent;
        States.Maintain(now, sent);
        RefillIvs();
    }

    public void RefillIvs() => Ivs.Refill(Sas.UsesSenderIds);

    /// <exception cref="IOException">IVs cannot be reserved.</exception>
    public void RenewIvsIfInDoubt()
    {
        if (Ivs.IsInDoubt)
            Ivs.Renew(Sas, Rcu);
    }

    /// <summary>Moves the events that have gathered to the end of a list.</summary>
    public void TakeEvents(NativeList<EventRecord> events)
    {
        EventRecord record;
        while (Monitor.Events.TryPop(&record))
            events.Add(record);
        foreach (Pipeline pipeline in Pipelines)
        {
            for (int i = 0; i < Auditor.Capacity && pipeline.Auditor.Events.TryPop(&record); i++)
                events.Add(record);
        }
    }

    /// <summary>Wipes the keys. No worker may be running.</summary>
    public void Dispose()
    {
        Database.Mark();
        Database.Sweep(now: 0);
        Database.Dispose();
        Offloads.Dispose();
        States.Dispose();
        foreach (Pipeline pipeline in Pipelines)
            pipeline.Engine.Dispose();
        _ledger.Dispose();
        Heap.Dispose();
    }
}

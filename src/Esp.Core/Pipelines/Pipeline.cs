namespace Esp.Core;

/// <summary>
/// One worker's packet path. A burst passes <see cref="Prepare"/>, <see cref="RunCiphers"/> and <see cref="Finish"/>.
/// The bursts of one queue must pass the first and the last stage one at a time and in order; the ciphers may overlap.
/// Nothing here allocates, locks or throws.
/// </summary>
internal sealed unsafe class Pipeline
{
    public const int ChoreCapacity = 1024;

    /// <summary>A device that holds a job for this long is taken for dead.</summary>
    private const long DevicePatience = 5 * Clock.Second;

    private readonly Offloader _offloader;
    private readonly Mbuf** _spent;
    private int _spentCount;

    public Pipeline(Gateway gateway, int index, int workers)
    {
        Gateway = gateway;
        IsShared = workers > 1;
        Counters = gateway.Heap.Allocate<Counters>();
        OwnBurst = Burst = Core.Burst.Create(gateway.Heap, gateway.Rcu);
        _spent = (Mbuf**)gateway.Heap.Allocate<nint>(Core.Burst.Size);
        Ids = gateway.Heap.Allocate<IpIds>();
        *Ids = new(index, workers);
        Chores = new(gateway.Heap, ChoreCapacity);
        Engine = gateway.Ciphers.CreateEngine();
        Auditor = new(this);
        KeyingEvents = new(this);
        Probe = new(this, index);
        Ingress = new(this);
        Outbound = new(this);
        Sealer = new(this);
        Inbound = new(this);
        Opener = new(this);
        Delivery = new(this);
        Forwarder = new(this);
        IcmpErrors = new(this);
        Output = new(this);
        _offloader = new(this, index);
    }

    public Gateway Gateway { get; }

    /// <summary>Whether other workers exist.</summary>
    public bool IsShared { get; }
    public Counters* Counters { get; }
    public IpIds* Ids { get; }
    public SpscRing<Chore> Chores { get; }
    public CipherEngine Engine { get; }
    public Auditor Auditor { get; }
    public KeyingEvents KeyingEvents { get; }
    public Probe Probe { get; }
    public Ingress Ingress { get; }
    public Outbound Outbound { get; }
    public Sealer Sealer { get; }
    public Inbound Inbound { get; }
    public Opener Opener { get; }
    public Delivery Delivery { get; }
    public Forwarder Forwarder { get; }
    public IcmpErrors IcmpErrors { get; }
    public Output Output { get; }

    /// <summary>For bursts that stay with this worker.</summary>
    public Burst* OwnBurst { get; }

    /// <summary>The one being worked on.</summary>
    public Burst* Burst { get; private set; }

    /// <summary>Starts a burst: from here to the end of <see cref="Finish"/>, the tables' entries stay.</summary>
    public void Begin(Burst* burst, int queue, long now)
    {
        burst->Reader->Enter();
        burst->View = Gateway.View;
        burst->Generation = Gateway.Paths.Current;
        burst->IsProbed = Gateway.Probes.IsOn;
        burst->Queue = queue;
        burst->Now = now;
        Burst = burst;
    }

    /// <summary>
    /// Checks and classifies up to <see cref="Burst.Size"/> frames, numbers and frames those going out.
    /// </summary>
    public void Prepare(int portIndex, Mbuf** frames, int count)
    {
        Counters->Received += (uint)count;
        Port* port = Gateway.Ports[portIndex];
        if (Burst->IsProbed)
            Probe.Received(portIndex, frames, count);
        count = Ingress.Receive(port, frames, count, Burst->Packets);
        if (port->Side == Side.Protected)
            Outbound.Send(Burst->Packets, count);
        else
            Inbound.Receive(Burst->Packets, count);
        FreeSpent();
    }

    public void RunCiphers(Burst* burst)
    {
        StartCiphers(burst);
        while (!AreCiphersDone(burst))
            Thread.SpinWait(1);
    }

    /// <summary>
    /// For a caller that has other work meanwhile. The same worker must then ask <see cref="AreCiphersDone"/>.
    /// </summary>
    public void StartCiphers(Burst* burst)
    {
        if (burst->HasDeviceJobs)
        {
            _offloader.Start(burst);
            burst->CiphersStartedAt = burst->PendingJobs == 0 ? 0 : Clock.Now;
        }
        if (burst->SealGcm.Count > 0)
            Engine.SealGcm(burst->SealGcm.Jobs, burst->SealGcm.Count);
        if (burst->OpenGcm.Count > 0)
            Engine.OpenGcm(burst->OpenGcm.Jobs, burst->OpenGcm.Count);
        if (burst->SealOther.Count > 0)
            Engine.SealOther(burst->SealOther.Jobs, burst->SealOther.Count);
        if (burst->OpenOther.Count > 0)
            Engine.OpenOther(burst->OpenOther.Jobs, burst->OpenOther.Count);
        burst->SealGcm.Count = burst->OpenGcm.Count = burst->SealOther.Count = burst->OpenOther.Count = 0;
    }

    public bool AreCiphersDone(Burst* burst)
    {
        if (burst->PendingJobs == 0)
            return true;
        _offloader.Poll();

        // The device may still write to the buffers, so they can be neither sent nor freed, and only a restart helps.
        if (burst->PendingJobs != 0 && Clock.Now - burst->CiphersStartedAt > DevicePatience)
        {
            // Not FailFast: its core dump would hold the device's sessions, and so keys.
            Console.Error.WriteLine("esp: a crypto device has stopped answering");
            Environment.Exit(1);
        }
        return burst->PendingJobs == 0;
    }

    /// <summary>Commits and routes what came in, transmits everything, and ends the burst.</summary>
    public void Finish(Burst* burst)
    {
        Burst = burst;
        Drain();
        burst->Reader->Leave();
    }

    /// <summary>For a caller that adds packets one by one: empties the burst if it is full.</summary>
    public void MakeRoom()
    {
        if (Burst->ArrivalCount + Burst->DepartureCount < Core.Burst.Size)
            return;
        RunCiphers(Burst);
        Drain();
    }

    /// <summary>Sends a single packet, made or held here, on from where it entered the gateway.</summary>
    public void Resume(Packet* packet)
    {
        MakeRoom();
        if (!Ingress.Sort(packet))
            return;
        if (Gateway.Ports[packet->Port]->Side == Side.Protected)
        {
            Outbound.Send(packet, 1);
            return;
        }
        Packet* kept = Burst->Packets + Burst->ArrivalCount;
        *kept = *packet;
        Inbound.Receive(kept, 1);
    }

    [MethodImpl(NoInlining)]
    public void Drop(Mbuf* buffer, DropReason reason)
    {
        Counters->Drops[(int)reason]++;
        Free(buffer, reason);
    }

    /// <summary>Frees a buffer whose packet has done its job.</summary>
    public void Release(Mbuf* buffer) => Free(buffer, DropReason.None);

    /// <summary>Leaves a packet to the <see cref="Housekeeper"/>.</summary>
    public void Defer(ChoreKind kind, in Packet packet, ulong detail = 0)
    {
        if (Burst->IsProbed)
            Probe.Deferred(kind, packet);
        if (!Chores.TryPush(new Chore { Kind = kind, Packet = packet, Detail = detail }))
            Drop(packet.Buffer, DropReason.QueueFull);
    }

    /// <summary>
    /// A buffer for an IP packet, which starts at <paramref name="ip"/>. Null, counted, if there is none.
    /// </summary>
    public Mbuf* Allocate(int length, out byte* ip)
    {
        bool fits = length <= PortTable.MaxPacket;
        Mbuf* buffer = fits ? Gateway.Io.Allocate(Port.MaxHeaderLength + length) : null;
        ip = buffer == null ? null : buffer->Data + Port.MaxHeaderLength;
        if (buffer == null)
            Counters->Drops[(int)(fits ? DropReason.NoBuffer : DropReason.TooBig)]++;
        return buffer;
    }

    private void Drain()
    {
        if (Burst->HasDeviceJobs)
            _offloader.End(Burst);
        if (Burst->ArrivalCount > 0)
            Opener.Finish(Burst);
        Output.Transmit(Burst);
        FreeSpent();
    }

    private void Free(Mbuf* buffer, DropReason reason)
    {
        if (Burst->IsProbed)
            Probe.Freed(buffer, reason);
        if (_spentCount == Core.Burst.Size)
            FreeSpent();
        _spent[_spentCount++] = buffer;
    }

    private void FreeSpent()
    {
        if (_spentCount > 0)
            Gateway.Io.Free(_spent, _spentCount);
        _spentCount = 0;
    }
}

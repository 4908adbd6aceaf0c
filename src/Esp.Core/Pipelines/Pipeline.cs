namespace Esp.Core;

/// <summary>
/// One worker's packet path. A burst passes <see cref="Prepare"/>, <see cref="RunCiphers"/> and <see cref="Finish"/>.
/// The bursts of one queue must pass the first and the last stage one at a time and in order; the ciphers may overlap.
/// Nothing here allocates, locks or throws.
/// </summary>
internal sealed unsafe class Pipeline
{
    public const int ChoreCapacity = 1024;

    private readonly CipherStage _ciphers;
    private readonly Mbuf** _spent;
    private int _spentCount;

    public Pipeline(Gateway gateway, int index, int workers)
    {
        Gateway = gateway;
        IsShared = workers > 1;
        Counters = gateway.Heap.Allocate<Counters>();
        OwnBurst = Burst = Core.Burst.Create(gateway.Heap, gateway.Rcu);
        _spent = (Mbuf**)gateway.Heap.Allocate<nint>(Core.Burst.Size);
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
        _ciphers = new(Engine, new(this, index));
    }

    public Gateway Gateway { get; }

    /// <summary>Whether other workers exist.</summary>
    public bool IsShared { get; }
    public Counters* Counters { get; }
    public IpIds Ids { get; } = new();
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

    public void RunCiphers(Burst* burst) => _ciphers.Run(burst);

    /// <summary>
    /// For a caller that has other work meanwhile. The same worker must then ask <see cref="AreCiphersDone"/>.
    /// </summary>
    public void StartCiphers(Burst* burst) => _ciphers.Start(burst);

    public bool AreCiphersDone(Burst* burst) => _ciphers.Poll(burst);

    /// <summary>
    /// Commits and routes what came in, transmits everything, and ends the burst. It runs any cipher job that is left.
    /// </summary>
    public void Finish(Burst* burst)
    {
        Burst = burst;
        Drain();
        burst->Reader->Leave();
    }

    /// <summary>For a caller that adds packets one by one: empties the burst if it is full.</summary>
    public void MakeRoom()
    {
        if (Burst->ArrivalCount + Burst->DepartureCount >= Core.Burst.Size)
            Drain();
    }

    /// <summary>Sends a single packet, made or held here, on from where it entered the gateway.</summary>
    public void Resume(Packet* packet)
    {
        MakeRoom();
        if (packet->Has(PacketTraits.Decrypted))
        {
            Delivery.Resume(packet);
            return;
        }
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

    /// <summary>Drops a packet that has not passed the <see cref="Boundary"/>, or holds it for its datagram.</summary>
    public void Refuse(Packet* packet, Verdict verdict)
    {
        if (verdict.NeedsWholeDatagram)
            Defer(ChoreKind.Collect, *packet);
        else
            Drop(packet->Buffer, verdict.Refusal);
    }

    /// <summary>Frees a buffer whose packet has done its job.</summary>
    public void Release(Mbuf* buffer) => Free(buffer, DropReason.None);

    /// <summary>Leaves a packet to the <see cref="Housekeeper"/>.</summary>
    public void Defer(ChoreKind kind, in Packet packet, int pacedSlot = 0)
    {
        if (Burst->IsProbed)
            Probe.Deferred(kind, packet);
        if (!Chores.TryPush(new Chore { Kind = kind, Packet = packet, PacedSlot = pacedSlot }))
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
        if (Burst->ArrivalCount > 0)
            Opener.Finish(new(_ciphers, Burst));
        Output.Transmit(new(_ciphers, Burst));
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

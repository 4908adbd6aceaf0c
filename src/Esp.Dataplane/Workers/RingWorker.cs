namespace Esp.Dataplane;

/// <summary>A lane's own worker prepares all its bursts, and offers them to every worker on a DPDK ring.</summary>
internal sealed unsafe class RingWorker(Gateway gateway, DpdkIo io, Lane* lanes, int index, long longestSleep,
    RingWorker.Handover[] handovers) : Worker(gateway, io, lanes, index, longestSleep)
{
    public const int BurstsPerLane = 16;

    private readonly Lane* _lanes = lanes;
    private readonly int _index = index;
    private readonly int _workers = gateway.Pipelines.Length;

    protected override bool Serve(Lane* lane, long now)
    {
        // Enough bursts to keep every worker fed; more would only add delay. Past that, this worker joins in.
        Handover handover = handovers[lane->Queue];
        Burst* burst = handover.Bursts[lane->NextTicket % BurstsPerLane];
        if (lane->NextTicket - lane->Served >= (ulong)Math.Min(_workers + 1, BurstsPerLane))
            return Help(lane, now);
        if (TryPrepare(lane, burst, now))
        {
            _ = Native.esp_ring_push(handover.Ring, burst);
            if (lane->IsBacklogged)
                return true;
        }
        return Drain(lane);
    }

    protected override bool Help(Lane* lane, long now)
    {
        TryCompleteOne(lane);
        return true;
    }

    protected override void Drain()
    {
        for (int queue = _index; queue < handovers.Length; queue += _workers)
            Drain(_lanes + queue);
    }

    private bool Drain(Lane* lane)
    {
        bool hadAny = false;
        while (TryCompleteOne(lane))
            hadAny = true;
        return hadAny;
    }

    private bool TryCompleteOne(Lane* lane)
    {
        var burst = (Burst*)Native.esp_ring_pop(handovers[lane->Queue].Ring);
        if (burst != null)
            Complete(lane, burst);
        return burst != null;
    }

    /// <summary>A lane's ring, and the bursts that travel on it. A ticket picks its burst.</summary>
    internal sealed class Handover
    {
        public Handover(Gateway gateway, int queue)
        {
            Ring = Native.esp_ring_create($"lane{queue}", BurstsPerLane);
            if (Ring == 0)
                throw new DataplaneException("too little memory for the workers' rings");
            for (int i = 0; i < BurstsPerLane; i++)
                Bursts[i] = Burst.Create(gateway.Heap, gateway.Rcu);
        }

        public nint Ring { get; }

        public Burst*[] Bursts { get; } = new Burst*[BurstsPerLane];
    }
}

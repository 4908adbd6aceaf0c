namespace Esp.Dataplane;

/// <summary>
/// A poll loop on one core. It serves its own lanes, and when they are idle helps with others' backlogs.
/// </summary>
internal abstract unsafe class Worker(Gateway gateway, DpdkIo io, Lane* lanes, int index, long longestSleep)
{
    private readonly Pipeline _pipeline = gateway.Pipelines[index];
    private readonly Mbuf** _frames = (Mbuf**)gateway.Heap.Allocate<nint>(Burst.Size);
    private volatile bool _isStopping;
    private volatile bool _hasStaleKeys;

    protected Burst* OwnBurst => _pipeline.OwnBurst;

    public void Stop() => _isStopping = true;

    /// <summary>After its next poll, the worker wipes what its ciphers have left of keys. For any thread.</summary>
    public void WipeKeyTraces() => _hasStaleKeys = true;

    public void Run()
    {
        Backoff backoff = new(longestSleep);
        Housekeeper? housekeeper = index == 0 ? gateway.Housekeeper : null;
        int workers = gateway.Pipelines.Length, queues = io.Queues;
        bool isInDoubt = false;
        while (!_isStopping)
        {
            gateway.Ivs.WatchClock(Clock.UnixSeconds);
            bool wasInDoubt = isInDoubt;
            isInDoubt = gateway.Ivs.IsInDoubt;
            if (isInDoubt && !wasInDoubt)
                AwaitFreshIvs();
            long now = Clock.Now;
            bool isBusy = false;
            for (int queue = index; queue < queues; queue += workers)
                isBusy |= Serve(lanes + queue, now);
            for (int i = 0; !isBusy && workers > 1 && i < queues; i++)
            {
                Lane* lane = lanes + ((index + i) % queues);
                isBusy = lane->IsBacklogged && Help(lane, now);
            }
            isBusy = isBusy || Continue();
            _pipeline.Counters->Polls++;
            _pipeline.Counters->BusyPolls += isBusy ? 1u : 0;
            if (housekeeper is not null && housekeeper.HasWork(now))
                KeepHouse(housekeeper, now);
            if (_pipeline.Auditor.HasBacklog)
                _pipeline.Auditor.Flush(now);
            if (_hasStaleKeys)
            {
                // The flag falls first, so that a request which comes during the wipe gets another.
                _hasStaleKeys = false;
                _pipeline.Engine.WipeKeyTraces();
            }
            backoff.After(isBusy, now, housekeeper?.NextDue ?? Clock.Never);
        }
        Drain();
    }

    /// <summary>Does a step of work on a lane of its own. False if there was none.</summary>
    protected abstract bool Serve(Lane* lane, long now);

    /// <summary>Does a step of work on a backlogged lane. False if it should not stay awake for that lane.</summary>
    protected abstract bool Help(Lane* lane, long now);

    /// <summary>Does a step of work on the bursts that it has begun. False if there are none.</summary>
    protected virtual bool Continue() => false;

    /// <summary>Completes the bursts that this worker has begun and that nobody else has taken.</summary>
    protected virtual void Drain()
    {
    }

    /// <summary>With the lane's turn: takes a burst from the next port that has one, through its first stage.</summary>
    protected bool TryPrepare(Lane* lane, Burst* burst, long now)
    {
        int ports = io.Devices.Length, port = lane->NextPort, count = 0;
        for (int tries = 0; tries < ports && count == 0; tries++)
        {
            port = port + 1 == ports ? 0 : port + 1;
            count = io.Receive(port, lane->Queue, _frames);
        }
        if (lane->IsBacklogged != (count == Burst.Size))
            lane->IsBacklogged = count == Burst.Size;
        if (count == 0)
            return false;
        gateway.Ivs.WatchClock(Clock.UnixSeconds);
        lane->NextPort = port;
        burst->Ticket = lane->NextTicket++;
        _pipeline.Begin(burst, lane->Queue, now);
        _pipeline.Prepare(port, _frames, count);
        return true;
    }

    /// <summary>Takes a prepared burst through its other two stages.</summary>
    protected void Complete(Lane* lane, Burst* burst)
    {
        ulong ticket = burst->Ticket;
        _pipeline.RunCiphers(burst);
        lane->WaitFor(ticket);
        _pipeline.Finish(burst);
        lane->Serve(ticket);
    }

    /// <summary>
    /// Lets packets wait in the ports for a renewal that comes soon. If the control thread is busy or the disk is slow,
    /// the worker goes on, and drops only what it would have to encrypt.
    /// </summary>
    private void AwaitFreshIvs()
    {
        const int LongestMilliseconds = 100;

        // The control thread waits for the bursts that are under way.
        Drain();
        for (int waited = 0; waited < LongestMilliseconds && gateway.Ivs.IsInDoubt; waited++)
            Thread.Sleep(1);
    }

    /// <summary>
    /// The housekeeper numbers and transmits as it goes, so it has the first lane to itself meanwhile.
    /// </summary>
    private void KeepHouse(Housekeeper housekeeper, long now)
    {
        for (int spins = 0; !lanes->TryTakeTurn();)
            Lane.Spin(ref spins);
        Drain();
        ulong ticket = lanes->NextTicket++;
        lanes->WaitFor(ticket);
        housekeeper.Run(lanes->Queue, now);
        lanes->Serve(ticket);
        lanes->EndTurn();
    }
}

namespace Esp.Core;

internal enum ChoreKind : byte
{
    Arp,

    /// <summary>A packet for the gateway itself.</summary>
    Receive,

    /// <summary>
    /// A packet that waits for its next hop's MAC address. Its port is the one that it is to leave by.
    /// </summary>
    Resolve,

    /// <summary>A fragment that waits for the rest of its datagram.</summary>
    Collect,

    /// <summary>The gateway's answer to a decrypted packet.</summary>
    Answer,

    /// <summary>A packet for a constant-rate SA.</summary>
    Pace,

    /// <summary>A copy of an ESP packet whose SA may have lost track of its high sequence bits.</summary>
    Resynchronize,
}

/// <summary>A chore holds no pointer into the tables, because it outlasts the burst that made it.</summary>
internal struct Chore
{
    public Packet Packet;

    /// <summary>For <see cref="ChoreKind.Pace"/>: the connection's <see cref="Connection.PacedSlot"/>.</summary>
    public int PacedSlot;
    public ChoreKind Kind;
}

/// <summary>
/// Does the rare work that needs state or timers, for all workers, between the first worker's bursts. So that state has
/// one owner and needs no lock, and the fast path only hands packets over.
/// </summary>
internal sealed unsafe class Housekeeper
{
    /// <summary>The most packets that may wait here at one time.</summary>
    public const int MaxHeldBuffers = NeighborResolver.MaxHeld + Reassembler.MaxBuffers + Pacer.MaxBuffers;

    private const long TickInterval = 10 * Clock.Millisecond;
    private const long PathLifetime = 5 * Clock.Second;

    /// <summary>Of each worker in one run, so that a flood of rare packets leaves time for the common ones.</summary>
    private const int ChoresAtOnce = 2 * Burst.Size;

    private readonly Pipeline _pipeline;
    private readonly Gateway _gateway;
    private readonly NeighborResolver _neighbors;
    private readonly GroupReports _groups;
    private readonly LocalDatagrams _datagrams;
    private readonly LocalHost _localHost;
    private readonly Reassembler _reassembler;
    private readonly Pacer _pacer;
    private readonly Resynchronizer _resynchronizer;
    private readonly Announcer _announcer;
    private long _nextTick;
    private long _nextPathRefresh;

    public Housekeeper(Pipeline pipeline)
    {
        (_pipeline, _gateway) = (pipeline, pipeline.Gateway);
        _neighbors = new(pipeline);
        _groups = new(pipeline);
        _datagrams = new(pipeline);
        _localHost = new(pipeline, _neighbors, _groups, _datagrams);
        _reassembler = new(pipeline);
        _pacer = new(pipeline);
        _resynchronizer = new(pipeline);
        _announcer = new(pipeline);
    }

    /// <summary>When a timer next wants <see cref="Run"/>.</summary>
    public long NextDue { get; private set; }

    public bool HasWork(long now)
    {
        foreach (Pipeline pipeline in _gateway.Pipelines)
        {
            if (!pipeline.Chores.IsEmpty)
                return true;
        }
        return now >= NextDue || _datagrams.HasWork;
    }

    /// <summary>Runs as a whole burst of the given queue, through all its stages.</summary>
    public void Run(int queue, long now)
    {
        _pipeline.Begin(_pipeline.OwnBurst, queue, now);
        _announcer.Run(now);
        Chore chore;
        foreach (Pipeline source in _gateway.Pipelines)
        {
            for (int i = 0; i < ChoresAtOnce && source.Chores.TryPop(&chore); i++)
                Do(&chore);
        }
        _datagrams.SendWaiting();
        if (now >= NextDue)
            RunTimers(now);
        _pipeline.Finish(_pipeline.OwnBurst);
    }

    private void Do(Chore* chore)
    {
        _pipeline.MakeRoom();
        Packet* packet = &chore->Packet;
        switch (chore->Kind)
        {
            case ChoreKind.Arp: Arp.Receive(_pipeline, _neighbors, packet); break;
            case ChoreKind.Receive: _localHost.Receive(packet); break;
            case ChoreKind.Resolve: _neighbors.Resolve(packet); break;
            case ChoreKind.Collect: _reassembler.Add(packet); break;
            case ChoreKind.Answer: _pipeline.Outbound.Send(packet, 1); break;
            case ChoreKind.Pace: _pacer.Hold(packet, chore->PacedSlot); break;
            case ChoreKind.Resynchronize: _resynchronizer.Try(packet); break;
        }
    }

    private void RunTimers(long now)
    {
        if (now >= _nextTick)
        {
            _nextTick = now + TickInterval;
            _reassembler.Expire(now);
            if (!_gateway.IsCapture)
                Tick(now);
        }
        NextDue = _gateway.IsCapture ? _nextTick : Math.Min(_nextTick, _pacer.Run(now));
    }

    private void Tick(long now)
    {
        _neighbors.Tick(now);
        _groups.Tick(now);
        Keepalive keepalive;
        for (int i = 0; i < ChoresAtOnce && _gateway.Monitor.Keepalives.TryPop(&keepalive); i++)
            _localHost.Send(keepalive);
        if (now >= _nextPathRefresh)
        {
            // Looking paths up again shows which neighbours are in use, and lets a learned path MTU age.
            _nextPathRefresh = now + PathLifetime;
            _gateway.Paths.Advance();
        }
    }
}

namespace Esp.Dataplane;

/// <summary>
/// Takes turns at a lane like a <see cref="TurnWorker"/>, but receives further bursts while a crypto device works on
/// the earlier ones. They finish in the order that they came. With all its bursts under way it receives nothing, so a
/// slow device pushes back on the port.
/// </summary>
internal sealed unsafe class LookasideWorker : Worker
{
    public const int Depth = 16;

    private readonly Pipeline _pipeline;
    private readonly Lane* _lanes;
    private readonly Burst*[] _bursts = new Burst*[Depth];
    private uint _started;
    private uint _finished;

    public LookasideWorker(Gateway gateway, DpdkIo io, Lane* lanes, int index, long longestSleep)
        : base(gateway, io, lanes, index, longestSleep)
    {
        _pipeline = gateway.Pipelines[index];
        _lanes = lanes;
        for (int i = 0; i < Depth; i++)
            _bursts[i] = Burst.Create(gateway.Heap, gateway.Rcu);
    }

    protected override bool Serve(Lane* lane, long now)
    {
        if (_started - _finished < Depth && lane->TryTakeTurn())
        {
            Burst* burst = _bursts[_started % Depth];
            bool hasBurst = TryPrepare(lane, burst, now);
            lane->EndTurn();
            if (!hasBurst && _started == _finished)
                return false;
            if (hasBurst)
            {
                _started++;
                _pipeline.StartCiphers(burst);
            }
        }
        FinishWhatIsDone();
        return true;
    }

    protected override bool Help(Lane* lane, long now) => Serve(lane, now);

    protected override bool Continue() => FinishWhatIsDone();

    protected override void Drain()
    {
        for (int spins = 0; FinishWhatIsDone();)
            Lane.Spin(ref spins);
    }

    /// <summary>Returns whether any burst is still under way.</summary>
    private bool FinishWhatIsDone()
    {
        for (; _finished != _started; _finished++)
        {
            Burst* burst = _bursts[_finished % Depth];
            Lane* lane = _lanes + burst->Queue;
            if (!_pipeline.AreCiphersDone(burst) || lane->Served != burst->Ticket)
                return true;
            _pipeline.Finish(burst);
            lane->Serve(burst->Ticket);
        }

        // Starting from the first burst again keeps a quick device's work in the cache.
        _started = _finished = 0;
        return false;
    }
}

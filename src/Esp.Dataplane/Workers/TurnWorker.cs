namespace Esp.Dataplane;

/// <summary>
/// Workers take turns at a lane, and each keeps its burst to the end, so a packet's bytes stay on one core.
/// </summary>
internal sealed unsafe class TurnWorker(Gateway gateway, DpdkIo io, Lane* lanes, int index, long longestSleep)
    : Worker(gateway, io, lanes, index, longestSleep)
{
    protected override bool Serve(Lane* lane, long now)
    {
        if (!lane->TryTakeTurn())
            return true;
        bool hasBurst = TryPrepare(lane, OwnBurst, now);
        lane->EndTurn();
        if (hasBurst)
            Complete(lane, OwnBurst);
        return hasBurst;
    }

    protected override bool Help(Lane* lane, long now) => Serve(lane, now);
}

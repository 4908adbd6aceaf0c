namespace Esp.Control;

/// <summary>Gathers each packet's steps, which different workers may report, and in different readings.</summary>
internal sealed class TraceAssembler
{
    /// <summary>No packet is held for this long, but its last steps may have found no room.</summary>
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(10);

    private readonly SortedDictionary<long, List<TraceStep>> _open = [];

    /// <summary>
    /// Takes one reading, and gives the packets that had ended before it and have no new step in it.
    /// </summary>
    /// <param name="isLast">Gives all instead.</param>
    public List<List<TraceStep>> Add(ReadOnlySpan<TraceStep> steps, DateTime now, bool isLast)
    {
        HashSet<long> moving = [];
        foreach (TraceStep step in steps)
        {
            if (!_open.TryGetValue(step.Packet, out List<TraceStep>? way))
                _open[step.Packet] = way = [];
            way.Insert(way.FindLastIndex(earlier => earlier.UnixNanoseconds <= step.UnixNanoseconds) + 1, step);
            moving.Add(step.Packet);
        }
        long overdue = (now - Patience - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;
        List<List<TraceStep>> ended = [.. _open.Values.Where(way => isLast || (!moving.Contains(way[0].Packet)
            && (way[^1].Kind >= Happening.Sent || way[^1].UnixNanoseconds < overdue)))];
        ended.ForEach(way => _open.Remove(way[0].Packet));
        return [.. ended.Where(way => way[0].Kind == Happening.Received)];
    }
}

using Esp.Sap;

namespace Esp.Control;

/// <summary>
/// Repeats one group's packets, and tells when a stage of a rekey has been announced for long enough. It counts rounds
/// that were sent as well as time, and is not stored: an owner that stalls or restarts lengthens a stage, and never
/// cuts one short. No clock but the owner's plays a part.
/// </summary>
internal sealed class Announcer(TimeProvider clock)
{
    /// <summary>In each stage, and of a deletion.</summary>
    public const int LeastRounds = 5;

    private List<byte[]> _packets = [];
    private (uint Newest, uint Sending) _stage;
    private (TimeSpan Interval, TimeSpan Overlap) _periods;
    private TimeSpan _firstRoundAt;
    private int _sent;

    public ulong Version { get; private set; }

    public Port Port { get; private set; } = null!;

    public Address To { get; private set; }

    public int Rounds { get; private set; }

    /// <summary>When the round that is under way, or the next, is to begin.</summary>
    public TimeSpan DueAt { get; private set; }

    /// <summary>Null between rounds.</summary>
    public byte[]? Next => _sent < _packets.Count && Now >= DueAt ? _packets[_sent] : null;

    /// <summary>Whether this version has been sent whole, and no round is half done.</summary>
    public bool IsAtRest { get; private set; }

    public bool IsStageOver => Rounds >= LeastRounds && Now - _firstRoundAt >= _periods.Overlap;

    private TimeSpan Now => clock.GetElapsedTime(0);

    /// <summary>Begins a round at once.</summary>
    public void Load(Group group, Port port, List<byte[]> packets)
    {
        (OwnerSettings owner, Keying? keying) = (group.Settings.Owner!, group.Keying);
        (uint, uint) stage = keying is null ? default : (keying.Keys[^1].Spi, keying.Sending);
        TimeSpan overlap = TimeSpan.FromSeconds(owner.OverlapSeconds);
        TimeSpan interval = TimeSpan.FromSeconds(owner.IntervalSeconds);
        if (group.State != GroupState.Active && overlap / LeastRounds < interval)
            interval = overlap / LeastRounds;
        (Rounds, _stage) = (stage == _stage ? Rounds : 0, stage);
        (Version, Port, To) = (group.Version, port, group.Settings.AnnounceTo);
        (_packets, _periods) = (packets, (interval, overlap));
        (_sent, DueAt, IsAtRest) = (0, Now, false);
    }

    /// <summary>Call when the dataplane has taken <see cref="Next"/>.</summary>
    public void Sent()
    {
        if (!(IsAtRest = ++_sent == _packets.Count))
            return;
        if (Rounds++ == 0)
            _firstRoundAt = Now;
        // So that the longest gap, and not the mean, is the interval.
        (_sent, DueAt) = (0, Now + Announcing.Jittered(_periods.Interval * 0.75));
    }
}

using Esp.Core;

namespace Esp.Control;

/// <summary>One SA in this node's hands, from the claim to the release: what each step writes to its record.</summary>
/// <remarks>
/// Each write is conditional on <see cref="Revision"/>. A claim takes the numbers after the record's, and only the
/// grant that the record names may raise or lower it. So blocks never overlap, whatever leases and clocks do.
/// </remarks>
internal sealed class SaClaim(Sa sa, string key, long session, uint number)
{
    /// <summary>A crash skips at most so many: a peer still infers the high half, and 32 bits last.</summary>
    public const ulong MostAheadWithEsn = 1 << 30, MostAhead = 1 << 27;

    private readonly UInt128 _identity = sa.Identity;
    private readonly bool _isOutbound = sa.Settings.Direction == Direction.Out;
    private ulong _ahead = ClusterNode.LeastAhead;
    private long _seenAt;
    private bool _isStopped;

    /// <summary>The last claim that was sent, and the revision that it was to replace.</summary>
    private (SaRecord Record, long Revision)? _sent;

    public Sa Sa => sa;

    public string Key => key;

    public uint Number => number;

    /// <summary>As last read or written; null if there is none.</summary>
    public SaRecord? Record { get; private set; }

    public long Revision { get; private set; }

    /// <summary>The latest that is known.</summary>
    public SaUsage Usage { get; private set; }

    /// <summary>The dataplane has had another SA under this id since, so the grant has ended there.</summary>
    public bool IsReplaced { get; set; }

    public bool IsOwn => Record?.Session == session && Record.Grant == number;

    /// <summary>Whether a quarter of its reserve is gone.</summary>
    public bool IsLow => _isOutbound && Record?.Sequence < Ahead(Usage.Sequence, _ahead / 4 * 3);

    public void Learn(SaRecord? record, long revision) => (Record, Revision) = (record, revision);

    /// <param name="seconds">For how long the reserve is to last, at the pace that the SA has now.</param>
    public void Observe(SaUsage usage, long now, int seconds)
    {
        double elapsed = Math.Clamp((now - _seenAt) / (double)Clock.Second, 0.1, 1);
        _ahead = (ulong)Math.Clamp((usage.Sequence - Usage.Sequence) / elapsed * seconds,
            ClusterNode.LeastAhead, sa.Settings.Esn ? MostAheadWithEsn : MostAhead);
        (Usage, _seenAt) = (usage, now);
    }

    /// <summary>These counters are surely the last.</summary>
    public void ObserveEnd(SaUsage usage) => (Usage, _isStopped) = (usage, true);

    public SaRecord Claimed(long unixSeconds)
    {
        SaRecord before = Record ?? new SaRecord(0, 0, 0, unixSeconds);
        Usage = new SaUsage(number, Math.Max(before.Sequence, sa.Sequence), before.Packets, before.Bytes);
        _sent = (Counted(before) with { Session = session, Grant = number }, Revision);
        return _sent.Value.Record;
    }

    /// <summary>Null if it has passed to another.</summary>
    public SaRecord? Checkpointed() => IsOwn ? Counted(Record!) : null;

    /// <summary>
    /// Gives back the rest of the reserve, if it is known where that begins. A claim that got no answer may still be on
    /// its way, so it is overwritten just the same.
    /// </summary>
    public SaRecord? Released() =>
        (IsOwn ? Record : _sent?.Revision == Revision ? _sent.Value.Record : null) is not { } own ? null
        : Counted(own) with
        {
            Sequence = _isStopped ? Usage.Sequence : Math.Max(Usage.Sequence, own.Sequence),
            Session = 0,
            Grant = 0,
        };

    public SaGrant Grant(GrantStep step) => new()
    {
        Id = new Name(sa.Id),
        Identity = _identity,
        Number = number,
        Step = step,
        Sequence = Usage.Sequence,
        Reserved = IsOwn ? Record!.Sequence : 0,
        Packets = Usage.Packets,
        Bytes = Usage.Bytes,
        AgeSeconds = DateTimeOffset.UtcNow.ToUnixTimeSeconds() - Record?.CreatedUnixSeconds ?? 0,
    };

    private static ulong Ahead(ulong sent, ulong count) => sent + Math.Min(count, ulong.MaxValue - sent);

    private SaRecord Counted(SaRecord record) => record with
    {
        Sequence = Math.Max(record.Sequence, _isOutbound ? Ahead(Usage.Sequence, _ahead) : Usage.Sequence),
        Packets = Usage.Packets,
        Bytes = Usage.Bytes,
    };
}

namespace Esp.Core;

/// <summary>
/// States that outlast the process and the machine. Outbound sequence numbers are reserved on the disk before a worker
/// may take them; inbound windows and lifetimes are checkpointed there, and are exact in <see cref="LiveStates"/>. It
/// needs no control plane, and until <see cref="Activate"/> it changes nothing that the last run left.
/// </summary>
internal sealed unsafe class DurableSaStates : SaStates
{
    public const long CheckpointInterval = Clock.Second;

    /// <summary>How far ahead numbers are reserved, and so how many a power cut can skip.</summary>
    public const ulong LeastAhead = 1 << 25, MostAhead = 1 << 30;

    /// <summary>With very many busy SAs, checkpoints come less often rather than wear out the disk.</summary>
    private const long CheckpointBytesPerSecond = 2 << 20;

    private readonly string _directory, _liveFolder;
    private readonly RunId _run = new(Libc.Random(), Libc.Random());
    private readonly LiveStates _live;
    private readonly StateRecords _records;

    /// <summary>
    /// For each record, its label or 0; and the records that are new or reserve more, but are not yet on the disk.
    /// </summary>
    private readonly NativeList<nint> _labels = new();
    private readonly NativeList<int> _promised = new();

    /// <summary>Null once active.</summary>
    private Inheritance? _inheritance;
    private bool _isClosed;
    private long _nextCheckpoint;
    private ulong _packetsSeen;

    /// <param name="heap">The gateway's.</param>
    /// <param name="directory">The state directory, which the caller has to itself.</param>
    /// <param name="liveFolder">In memory, and kept when a process ends.</param>
    /// <exception cref="IOException">The state is damaged, or there is no room.</exception>
    public DurableSaStates(NativeHeap heap, string directory, string liveFolder = "/dev/shm") : base(heap)
    {
        (_directory, _liveFolder) = (directory, liveFolder);
        _records = new(directory);
        _inheritance = new(directory, liveFolder);
        LiveStates.RemoveOrphans(liveFolder, Path.GetFullPath(directory));
        LiveStates? live = LiveStates.TryCreate(liveFolder, _run, directory);
        if (live is null && _inheritance.TryMoveToDisk())
            live = LiveStates.TryCreate(liveFolder, _run, directory);
        _live = live ?? throw NoRoom();
    }

    public override long BytesInUse =>
        _live.BytesInUse + ((long)_records.Capacity * (sizeof(StateRecord) + sizeof(nint)));

    private static long UnixSeconds => DateTimeOffset.UtcNow.ToUnixTimeSeconds();

    public override SaState* Create(Sa* sa, int width, ulong sequence, SaState* continued, bool isRekey, long now)
    {
        bool isOutbound = sa->IsOutbound;
        RoomUse use = _inheritance is not null ? RoomUse.Restart : isRekey ? RoomUse.Rekey : RoomUse.Growth;
        StateLabel* label;
        while ((label = _live.TryAllocate(ReplayWindow.BytesFor(width), use)) == null)
        {
            if (_inheritance?.TryMoveToDisk() != true)
                throw NoRoom();
        }
        Start(label->State, width, sequence, continued, now);
        (label->Identity, label->Record, label->IsOutbound) = (sa->Identity, _records.Take(), isOutbound);
        _inheritance?.Restore(label, now, UnixSeconds);
        label->SentBefore = label->State->Sent;
        while (_labels.Count < _records.Capacity)
            _labels.Add(0);
        _labels.Items[label->Record] = (nint)label;
        Record(label, isOutbound ? Ahead(label->State->Sent, LeastAhead) : label->State->Window.Top, now);
        return label->State;
    }

    public override void Free(SaState* state)
    {
        if (_isClosed)
            return;
        StateLabel* label = StateLabel.Of(state);
        _labels.Items[label->Record] = 0;
        _records.Release(label->Record);
        _live.Free(label);
    }

    public override void Prepare(long now)
    {
        if (_inheritance is null && _promised.Count > 0)
            Flush();
    }

    public override void Activate(long now)
    {
        if (_inheritance is null)
            return;
        _records.Create(_run);
        Inheritance inheritance = _inheritance;
        _inheritance = null;
        Flush();
        inheritance.Delete();
        inheritance.Dispose();
    }

    public override void Maintain(long now, ulong packetsSent)
    {
        // No SA has sent more than the whole gateway, so until then no reservation can be near its end.
        bool isCheckpoint = now >= _nextCheckpoint;
        if (_inheritance is not null || (!isCheckpoint && packetsSent - _packetsSeen < LeastAhead / 8))
            return;
        _packetsSeen = packetsSent;
        if (isCheckpoint)
            _nextCheckpoint = now + CheckpointInterval;
        long written = Review(now, isCheckpoint);
        if (isCheckpoint)
            _nextCheckpoint = Math.Max(_nextCheckpoint, now + (written * Clock.Second / CheckpointBytesPerSecond));
    }

    public override void Close(long now)
    {
        _isClosed = true;
        if (_inheritance is null)
        {
            // If either fails, the live states stay where they are, as after a crash.
            Review(now, isCheckpoint: true);
            _live.CopyTo(Path.Combine(_directory, Inheritance.SavedFileName));
        }
        File.Delete(_live.Path);
    }

    public override void Dispose()
    {
        _inheritance?.Dispose();
        _live.Dispose();
        _records.Dispose();
        _labels.Dispose();
        _promised.Dispose();
        base.Dispose();
    }

    private static ulong Ahead(ulong sent, ulong count) => sent + Math.Min(count, ulong.MaxValue - sent);

    private IOException NoRoom() => new($"there is no room in {_liveFolder} for the SAs' state");

    private long Review(long now, bool isCheckpoint)
    {
        for (int place = 0; place < _labels.Count; place++)
        {
            var label = (StateLabel*)_labels.Items[place];
            if (place + 8 < _labels.Count)
            {
                Cache.Prefetch((StateLabel*)_labels.Items[place + 8]);
                Cache.Prefetch((StateLabel*)_labels.Items[place + 8] + 1);
            }

            // A closed window is being replaced by a wider or narrower one, and its top means nothing.
            if (label == null || (!label->IsOutbound && label->State->Window.Top == ulong.MaxValue))
                continue;
            StateRecord* record = _records[place];
            bool hasCounted = label->State->Packets != record->Packets;
            ulong sequence = SequenceToRecord(label, record->Sequence);
            if (sequence != record->Sequence ? isCheckpoint || label->IsOutbound : isCheckpoint && hasCounted)
                Record(label, sequence, now);
        }
        return Flush();
    }

    /// <summary>A busy SA reserves for about 32 reviews, and renews when a quarter of that is gone.</summary>
    private ulong SequenceToRecord(StateLabel* label, ulong recorded)
    {
        if (!label->IsOutbound || _isClosed)
            return Inheritance.SequenceOf(label);
        ulong sent = Volatile.Read(ref label->State->Sent);
        ulong ahead = Math.Clamp(Math.Min(sent - label->SentBefore, MostAhead) * 32, LeastAhead, MostAhead);
        label->SentBefore = sent;
        return recorded - sent < ahead / 4 * 3 ? Ahead(sent, ahead) : recorded;
    }

    private void Record(StateLabel* label, ulong sequence, long now)
    {
        SaState* state = label->State;
        if (_records[label->Record]->Identity == 0
            || (label->IsOutbound && sequence != _records[label->Record]->Sequence))
            _promised.Add(label->Record);
        long age = (now - state->CreatedAt) / Clock.Second;
        _records.Set(label->Record, new()
        {
            Identity = label->Identity,
            Sequence = sequence,
            Packets = state->Packets,
            Bytes = state->Bytes,
            CreatedUnixSeconds = UnixSeconds - age,
            AgeSeconds = age,
        });
    }

    /// <summary>Only what the disk has taken becomes a reservation.</summary>
    private long Flush()
    {
        _records.Shrink();
        long written = _records.Flush();
        while (_promised.Count > 0)
        {
            int place = _promised.Pop();
            var label = (StateLabel*)_labels.Items[place];
            if (label != null && label->IsOutbound)
                Volatile.Write(ref label->State->Reserved, _records[place]->Sequence);
        }
        _promised.Clear();
        if (_records.IsSparse)
            Compact();
        return written;
    }

    /// <summary>Moves the records to the start of their file, and cuts off the rest.</summary>
    private void Compact()
    {
        int kept = _records.CloseTail();
        for (int place = kept; place < _labels.Count; place++)
        {
            var label = (StateLabel*)_labels.Items[place];
            if (label == null)
                continue;
            _records.Set(label->Record = _records.Take(), *_records[place]);
            (_labels.Items[label->Record], _labels.Items[place]) = ((nint)label, 0);
        }
        _labels.Truncate(Math.Min(kept, _labels.Count));
        _records.CutTail(kept);
    }
}

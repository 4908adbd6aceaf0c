namespace Esp.Core;

/// <summary>
/// What the last run knew of each SA: exactly, if its live states are still there, or else as checkpointed.
/// </summary>
internal sealed unsafe class Inheritance : IDisposable
{
    /// <summary>Where a gateway that stops in good order leaves its live states.</summary>
    public const string SavedFileName = "sa-windows";

    private readonly Dictionary<UInt128, (StateRecord Record, nint Live)> _sas = [];
    private readonly string _savedPath;
    private readonly RunId _run;
    private LiveStates? _live;

    /// <exception cref="IOException">The records are damaged.</exception>
    public Inheritance(string directory, string liveFolder)
    {
        _savedPath = Path.Combine(directory, SavedFileName);

        // An SA has two records and two states while its window is being resized.
        foreach (StateRecord record in StateRecords.Load(directory, out _run))
        {
            if (record.Identity != 0 && record.Sequence >= _sas.GetValueOrDefault(record.Identity).Record.Sequence)
                _sas[record.Identity] = (record, 0);
        }
        Adopt(LiveStates.TryOpen(LiveStates.PathOf(liveFolder, _run), _run)
            ?? LiveStates.TryOpen(_savedPath, _run, isCopy: true));
    }

    public static ulong SequenceOf(StateLabel* label) =>
        label->IsOutbound ? label->State->Sent : label->State->Window.Top;

    /// <summary>Moves a new state on to where its SA stood, if the last run had it.</summary>
    public void Restore(StateLabel* label, long now, long unixSeconds)
    {
        if (!_sas.TryGetValue(label->Identity, out (StateRecord Record, nint Live) known))
            return;
        SaState* state = label->State, live = known.Live == 0 ? null : ((StateLabel*)known.Live)->State;
        long age = Math.Clamp(unixSeconds - known.Record.CreatedUnixSeconds, known.Record.AgeSeconds, uint.MaxValue);
        state->CreatedAt = now - (age * Clock.Second);
        (state->Packets, state->Bytes) = (known.Record.Packets, known.Record.Bytes);
        ulong sequence = live == null ? known.Record.Sequence : SequenceOf((StateLabel*)known.Live);
        if (live != null)
        {
            (state->Packets, state->Bytes) = (live->Packets, live->Bytes);
            (state->ReplayDrops, state->IntegrityDrops) = (live->ReplayDrops, live->IntegrityDrops);
        }
        if (sequence < SequenceOf(label))
            return;
        state->Sent = sequence;
        int width = state->Window.Width;
        Wire.Clear((byte*)(state + 1), ReplayWindow.BytesFor(width));
        state->Window.Start(width, sequence, (ulong*)(state + 1));
        if (live != null && live->Window.Width == width && ((StateLabel*)known.Live)->Size == label->Size)
            Wire.Copy((byte*)(live + 1), (byte*)(state + 1), ReplayWindow.BytesFor(width));
    }

    /// <summary>
    /// Makes room in shared memory for the new run, by saving a crashed run's live states as a stop would have. Nothing
    /// is lost if this start fails too. Returns false if they take no room there.
    /// </summary>
    /// <exception cref="IOException">The disk has no room for them either.</exception>
    public bool TryMoveToDisk()
    {
        if (_live is not { } shared || shared.Path == _savedPath)
            return false;
        shared.CopyTo(_savedPath);
        Adopt(LiveStates.TryOpen(_savedPath, _run, isCopy: true)
            ?? throw new IOException($"{_savedPath} does not read back as it was written"));
        File.Delete(shared.Path);
        return true;
    }

    /// <summary>Once the new run's records are on the disk, the old live states only take up room.</summary>
    public void Delete()
    {
        if (_live is not null)
            File.Delete(_live.Path);
        File.Delete(_savedPath);
        File.Delete(_savedPath + ".new");
    }

    public void Dispose() => _live?.Dispose();

    /// <summary>A closed window, or one behind its checkpoint, belongs to a state that was being replaced.</summary>
    private static bool IsCurrent(StateLabel* label, in StateRecord record) =>
        label->IsOutbound || (SequenceOf(label) >= record.Sequence && SequenceOf(label) != ulong.MaxValue);

    private void Adopt(LiveStates? live)
    {
        _live?.Dispose();
        _live = live;
        foreach (UInt128 identity in _sas.Keys)
            CollectionsMarshal.GetValueRefOrNullRef(_sas, identity).Live = 0;
        foreach (nint address in live?.Labels() ?? [])
        {
            var label = (StateLabel*)address;
            if (_sas.TryGetValue(label->Identity, out (StateRecord Record, nint Live) known)
                && IsCurrent(label, known.Record)
                && (known.Live == 0 || SequenceOf(label) > SequenceOf((StateLabel*)known.Live)))
                _sas[label->Identity] = known with { Live = address };
        }
    }
}

using Esp.Fpga;

namespace Esp.Dataplane;

/// <summary>The FPGA core behind a port. Host and core speak of each frame by a mark before it.</summary>
internal sealed unsafe class FpgaCard : InlineCard
{
    private const long CheckInterval = Clock.Second;
    private const string Silent = "the FPGA core does not count the frames that it is given";

    private readonly FpgaCore _core;
    private readonly string _label;
    private readonly CoreWatch _watch = new();

    /// <summary>Counts the marked frames, by worker.</summary>
    private readonly RingWatch _marked;

    /// <summary>The frames of <see cref="CorePathTest"/> and of earlier drivers, which are not the gateway's.</summary>
    private readonly ulong _malformedAtStart;

    /// <summary>
    /// For each inbound slot: a handle and a number that the core's guess of the high half must start from.
    /// </summary>
    private readonly Lag* _lags;
    private volatile bool _hasLag;
    private long _nextCheck;

    /// <summary>Starts the port, to see that its frames pass the core.</summary>
    public FpgaCard(Device device, int port, int queues, Gateway gateway)
        : base($"fpga {device.Spec.Name.ToString()}", port, gateway.Ports)
    {
        PortSpec spec = device.Spec;
        _label = $"port {spec.Name.ToString()}";
        try
        {
            _core = new(Registers.Open(spec.Registers.ToString()));
            if (Fault(device, queues, gateway.Io) is { } fault)
            {
                _core.Dispose();
                throw new DataplaneException($"{_label}: {fault}");
            }
            _malformedAtStart = _core.ReadCounters().Malformed;
            _watch.Start(_core.CountMarkedFrames());
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new DataplaneException($"{_label}: the FPGA core cannot be used: {error.Message}");
        }
        _lags = gateway.Heap.Allocate<Lag>(_core.Info.Slots);
        _marked = new(gateway.Heap, GatewaySpec.MaxCores);
    }

    public CoreCounters Counters
    {
        get
        {
            CoreCounters all = _core.ReadCounters();
            return all with { Malformed = all.Malformed - Math.Min(all.Malformed, _malformedAtStart) };
        }
    }

    private string LostCore => $"{_label}: the FPGA core was reset, or another driver has taken it";

    public override string? TryAttach(Sa* sa, in KeyMaterial keys, out ulong handle)
    {
        handle = 0;
        if (!Carries(sa))
            return OtherPort;
        if (!FpgaCore.CanTake(sa->Settings, keys, out string? reason))
            return reason;
        if (_core.WasWiped)
            throw new IOException(LostCore);
        if (!_core.TryReserve(sa->Settings, out CoreSlot slot))
            return FpgaCore.NoRoom;
        _core.Write(slot, sa->Settings, keys, sa->State->Window.Top);
        handle = HandleOf(slot);
        if (slot.Direction == Direction.In)
            _lags[slot.Number] = new() { Handle = handle };
        return null;
    }

    /// <summary>
    /// The core drops a frame that is still queued for the slot, because the generation no longer matches.
    /// </summary>
    public override void Detach(ulong handle)
    {
        CoreSlot slot = SlotOf(handle);
        if (slot.Direction == Direction.In)
            _lags[slot.Number] = default;
        try
        {
            // After a wipe the slot may hold another gateway's SA.
            if (!_core.WasWiped)
                _core.Clear(slot);
        }
        catch (IOException)
        {
            // Freeing must not fail, and the next check finds a card that has gone.
            _nextCheck = 0;
        }
    }

    public override string? WhyGivenUp(ulong handle) =>
        _watch.IsInDoubt && SlotOf(handle).Direction == Direction.Out ? Silent : null;

    public override DeviceQueue CreateQueue(Pipeline pipeline, int worker) =>
        new Queue(this, pipeline.Gateway.Ports[Port], worker);

    public override void Receive(int queue, Mbuf** frames, int count)
    {
        for (int i = 0; i < count; i++)
        {
            Mbuf* buffer = frames[i];
            byte* frame = buffer->Data;
            int length = buffer->DataLength;
            MarkKind kind = Marks.Strip(ref frame, ref length).Kind;
            buffer->OffloadFlags &= ~(Mbuf.Deciphered | Mbuf.DecipherFailed);
            if (length == buffer->DataLength)
                continue;
            buffer->DataOffset += Marks.Size;
            buffer->DataLength -= Marks.Size;
            buffer->PacketLength -= Marks.Size;

            // The shell's checksum verdict, if it has one, was on the mark. A failed frame is as it came, and
            // may be another host's ESP in transit, so it does not count as deciphered.
            buffer->OffloadFlags = kind == MarkKind.Opened ? Mbuf.Deciphered
                : kind == MarkKind.Failed ? Mbuf.DecipherFailed
                : 0;
        }
    }

    public override void Maintain(long now)
    {
        try
        {
            if (now >= _nextCheck && _core.WasWiped)
                throw new DeviceLostException(LostCore);
            _nextCheck = now >= _nextCheck ? now + CheckInterval : _nextCheck;
            if (_hasLag)
                CatchUp();
            _watch.Check(_core.CountMarkedFrames(), _marked.Total);
            if (_watch.IsLost)
                throw new DeviceLostException($"{_label}: {Silent}");
        }
        catch (IOException error)
        {
            throw new DeviceLostException($"{_label}: the FPGA core does not answer: {error.Message}");
        }
    }

    public override void Dispose()
    {
        _core.Dispose();
        base.Dispose();
    }

    private static ulong HandleOf(CoreSlot slot) =>
        ((ulong)slot.Generation << 32) | ((uint)slot.Direction << 16) | slot.Number;

    private static CoreSlot SlotOf(ulong handle) =>
        new((Direction)(byte)(handle >> 16), (ushort)handle, (uint)(handle >> 32));

    private string? Fault(Device device, int queues, PacketIo io)
    {
        if (device.Spec.Mtu + Core.Port.MaxHeaderLength > _core.Info.MaxFrame)
            return $"the FPGA core's frames are at most {_core.Info.MaxFrame} bytes";
        device.Start();
        return CorePathTest.Passes(_core, io, Port, queues) ? null
            : "its frames do not pass the FPGA core, and would leave in the clear; use the function of the card that"
            + " has the core, or take \"offload\" away";
    }

    private void CatchUp()
    {
        _hasLag = false;
        for (Lag* lag = _lags; lag < _lags + _core.Info.Slots; lag++)
        {
            ulong top = Interlocked.Exchange(ref lag->Top, 0);
            if (top != 0 && lag->Handle != 0)
                _core.SetTop(SlotOf(lag->Handle), top);
        }
    }

    private struct Lag
    {
        public ulong Handle, Top;
    }

    private sealed class Queue(FpgaCard card, Port* port, int worker) : DeviceQueue
    {
        public override bool TrySeal(in DeviceJob job, int exit)
        {
            if (exit != port->Index || !IsPlainFrame(job, port) || card._watch.IsInDoubt)
                return false;
            card._marked.Count(worker, 1);
            uint high = job.Sa->Has(SaTraits.Esn) ? job.Job->SequenceHigh : 0;
            byte* marked = Marks.AddSeal(job.Buffer->Data, SlotOf(job.Handle), high);
            job.Buffer->SetData(marked, job.Buffer->DataLength + Marks.Size);
            return job.Job->Ok = true;
        }

        public override bool TryOpen(in DeviceJob job, Packet* packet)
        {
            if ((job.Buffer->OffloadFlags & (Mbuf.Deciphered | Mbuf.DecipherFailed)) == 0
                || packet->Port != port->Index)
                return false;
            byte* frame = job.Buffer->Data - Marks.Size;
            int length = Marks.Size;
            Mark mark = Marks.Strip(ref frame, ref length);
            bool isThisSa = HandleOf(mark.Slot) == job.Handle;
            if (isThisSa && mark.SequenceHigh != job.Job->SequenceHigh)
            {
                // The host has moved the window by itself, as it does to resynchronise.
                card._lags[mark.Slot.Number].Top = job.Sa->State->Window.Top;
                card._hasLag = true;
            }

            // The core hands back what it could not open as it came, so software can try under the host's SA and
            // number.
            bool agrees = isThisSa && mark.SequenceHigh == job.Job->SequenceHigh;
            job.Job->Ok = agrees && mark.Kind == MarkKind.Opened;
            return agrees || mark.Kind == MarkKind.Opened;
        }
    }
}

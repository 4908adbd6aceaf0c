namespace Esp.Core;

/// <summary>The gateway's one trace and one capture. The control thread starts, reads and stops them.</summary>
internal sealed class Probes(Gateway gateway)
{
    public ProbeRun<TraceStep> Trace { get; } = new(gateway);

    public ProbeRun<CapturedPacket> Capture { get; } = new(gateway);

    /// <summary>All that a burst asks while there is none.</summary>
    public bool IsOn { get; private set; }

    public void Start(in ProbeSpec spec, long now)
    {
        Of(spec.Kind).Start(spec, now);
        IsOn = true;
    }

    public void Stop(ProbeKind kind)
    {
        Of(kind).Stop();
        IsOn = Trace.IsOn || Capture.IsOn;
    }

    /// <summary>False if it has lapsed.</summary>
    public bool TryRead(ProbeKind kind, NativeList<byte> reply, long now) => Of(kind).TryRead(reply, now);

    /// <summary>A probe costs speed, so it must not outlast the control plane that reads it.</summary>
    public void Maintain(long now)
    {
        for (ProbeKind kind = ProbeKind.Trace; IsOn && kind <= ProbeKind.Capture; kind++)
        {
            if (now >= Of(kind).LapsesAt)
                Stop(kind);
        }
    }

    private ProbeRun Of(ProbeKind kind) => kind == ProbeKind.Trace ? Trace : Capture;
}

internal abstract class ProbeRun
{
    public const long Patience = 15 * Clock.Second;

    public long LapsesAt { get; protected set; }

    public abstract void Start(in ProbeSpec spec, long now);

    public abstract void Stop();

    public abstract bool TryRead(NativeList<byte> reply, long now);
}

/// <summary>A probe's filter, and a ring of records for each worker.</summary>
internal sealed unsafe class ProbeRun<T>(Gateway gateway) : ProbeRun where T : unmanaged
{
    private const int RingBytes = 4 << 20;

    private readonly RecordRing<T>[] _rings = new RecordRing<T>[GatewaySpec.MaxCores];
    private ProbeSpec _spec;
    private long _lastNumber, _before, _missed;
    private int _ringCount;
    private volatile bool _isOn;

    public bool IsOn => _isOn;

    public ref readonly ProbeSpec Spec => ref _spec;

    /// <summary>Whether it is on, and has not had all its packets.</summary>
    public bool WantsMore => _isOn && (_spec.Count == 0 || Volatile.Read(ref _lastNumber) - _before < _spec.Count);

    public override void Start(in ProbeSpec spec, long now)
    {
        Stop();
        for (; _ringCount < gateway.Pipelines.Length; _ringCount++)
            _rings[_ringCount] = new(gateway.Heap, RingBytes);
        (_spec, _before, _missed, LapsesAt) = (spec, _lastNumber, 0, now + Patience);
        _isOn = true;
    }

    public override void Stop()
    {
        _isOn = false;
        if (_ringCount > 0)
            gateway.Rcu.Synchronize();
        while (_ringCount > 0)
            _rings[--_ringCount].Free();
    }

    public override bool TryRead(NativeList<byte> reply, long now)
    {
        LapsesAt = now + Patience;
        *(long*)reply.Extend(sizeof(long)) = Volatile.Read(ref _missed);
        for (int i = 0; i < _ringCount; i++)
            _rings[i].MoveTo(reply);
        return _isOn;
    }

    /// <summary>
    /// For a worker: a number for one more packet, or 0. Half of a ring is kept for the records of those under way.
    /// </summary>
    public long Admit(int worker)
    {
        if (_rings[worker].IsHalfFull)
        {
            Interlocked.Increment(ref _missed);
            return 0;
        }
        long number = Interlocked.Increment(ref _lastNumber);
        return _spec.Count == 0 || number - _before <= _spec.Count ? number : 0;
    }

    /// <summary>Buffers may still bear the numbers of earlier runs.</summary>
    public bool Follows(long number) => _isOn && number > _before && number <= Volatile.Read(ref _lastNumber);

    public void Record(int worker, in T header, ReadOnlySpan<byte> data = default)
    {
        if (!_rings[worker].TryPush(header, data))
            Interlocked.Increment(ref _missed);
    }
}

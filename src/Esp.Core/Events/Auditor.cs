using System.Buffers.Binary;

namespace Esp.Core;

/// <summary>
/// One worker's events, on their way to the control thread. Past the rate limit an auditable event costs a counter, so
/// a flood neither slows forwarding nor fills a disk.
/// </summary>
internal sealed unsafe class Auditor(Pipeline pipeline)
{
    public const int Capacity = 2048;
    private const int AuditableKinds = (int)EventKind.Integrity + 1;

    private readonly Backlog* _backlogs = pipeline.Gateway.Heap.Allocate<Backlog>(AuditableKinds);

    public SpscRing<EventRecord> Events { get; } = new(pipeline.Gateway.Heap, Capacity);

    /// <summary>Whether <see cref="Flush"/> has something to do.</summary>
    public bool HasBacklog { get; private set; }

    public static EventRecord Describe(EventKind kind, Sa* sa, ulong sequence) => new()
    {
        Kind = kind,
        UnixNanoseconds = Clock.UnixNow,
        Sa = sa == null ? default : sa->Entry.Id,
        Spi = sa == null ? 0 : sa->Settings.Spi,
        Sequence = sequence,
        Source = sa == null ? default : sa->Settings.Source,
        Destination = sa == null ? default : sa->Settings.Destination,
    };

    /// <summary>RFC 4303 4, for a received ESP packet.</summary>
    public void Report(EventKind kind, Packet* packet, Sa* sa, ulong sequence)
    {
        if (Wants(kind))
            Keep(kind, packet, sa, EspHeader.Spi(packet), sequence);
    }

    /// <summary>Only a first fragment shows the SPI and the sequence number.</summary>
    public void ReportFragment(Packet* fragment)
    {
        if (!Wants(EventKind.Fragment))
            return;
        uint spi = FragmentInfo.Of(*fragment).Offset == 0 ? EspHeader.Spi(fragment) : 0;
        Keep(EventKind.Fragment, fragment, null, spi, spi == 0 ? 0 : Wire.Read32(EspHeader.Start(fragment) + 4));
    }

    /// <summary>For a packet, or a dummy, that found no sequence number left.</summary>
    public void ReportOverflow(Sa* sa, Packet* inner)
    {
        if (!Wants(EventKind.SequenceOverflow))
            return;
        EventRecord record = Describe(EventKind.SequenceOverflow, sa, sa->State->Sent);
        if (sa->Version == 6)
            record.FlowLabel =
                (uint?)sa->Settings.FlowLabel ?? (inner->Version == 6 ? IpHeader.FlowLabel(inner->Ip) : 0);
        Keep(record);
    }

    /// <summary>For the rare events in an SA's life, which the audit switch does not cover.</summary>
    public void Announce(in EventRecord record)
    {
        if (!Events.TryPush(record))
            pipeline.Counters->EventsSuppressed++;
    }

    /// <summary>Sends each event that waited for the rate limit, with the count of those that came after it.</summary>
    public void Flush(long now)
    {
        int perSecond = pipeline.Gateway.Audit.EventsPerSecond;
        HasBacklog = false;
        for (Backlog* backlog = _backlogs; backlog < _backlogs + AuditableKinds; backlog++)
        {
            if (backlog->IsWaiting && backlog->Limit.TryTake(now, perSecond, Math.Max(perSecond, 1)))
                backlog->IsWaiting = !Events.TryPush(backlog->Event);
            HasBacklog |= backlog->IsWaiting;
        }
    }

    private bool Wants(EventKind kind)
    {
        if (!pipeline.Gateway.Audit.Enabled)
            return false;
        Backlog* backlog = _backlogs + (int)kind;
        if (!backlog->IsWaiting)
            return true;
        backlog->Event.Suppressed++;
        pipeline.Counters->EventsSuppressed++;
        return false;
    }

    private void Keep(EventKind kind, Packet* packet, Sa* sa, uint spi, ulong sequence) =>
        Keep(Describe(kind, sa, sequence) with
        {
            Spi = BinaryPrimitives.ReverseEndianness(spi),
            Source = packet->SourceAddress,
            Destination = packet->DestinationAddress,
            FlowLabel = IpHeader.FlowLabel(packet->Ip),
        });

    private void Keep(in EventRecord record)
    {
        _backlogs[(int)record.Kind].Event = record;
        _backlogs[(int)record.Kind].IsWaiting = true;
        Flush(pipeline.Burst->Now);
    }

    private struct Backlog
    {
        public EventRecord Event;
        public RateLimit Limit;
        public bool IsWaiting;
    }
}

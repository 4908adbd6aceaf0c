namespace Esp.Core;

/// <summary>What one worker's packets tell whoever makes the keys.</summary>
internal sealed unsafe class KeyingEvents(Pipeline pipeline)
{
    public const long SaNeededInterval = 2 * Clock.Second;

    /// <summary>A mapping that nobody acts on is reported again, since an event can be lost.</summary>
    public const long MappingInterval = 10 * Clock.Second;

    private const int PerSecond = 500;

    private readonly Hashing _hashing = pipeline.Gateway.Hashing;
    private RateLimit _limit;

    /// <summary>RFC 4301 5.1, step 3b.</summary>
    public void ReportSaNeeded(Packet* packet, Rule* rule)
    {
        long now = pipeline.Burst->Now;
        if (now < rule->Connection->NextSaNeededAt || !_limit.TryTake(now, PerSecond, PerSecond))
            return;
        rule->Connection->NextSaNeededAt = now + SaNeededInterval;
        pipeline.Auditor.Announce(Describe(EventKind.SaNeeded, packet, null, 0) with
        {
            Policy = rule->Policy->Entry.Id,
            Connection = rule->Connection->Entry.Id,
        });
    }

    /// <summary>Looks at the last packet of each SA in a row, while the outer headers are still there.</summary>
    /// <param name="accepted">A bit for each that is authentic and new.</param>
    public void WatchMappings(Arrival* arrival, Arrival* end, ulong accepted)
    {
        for (; arrival < end; arrival++, accepted >>= 1)
        {
            Sa* sa = arrival->Sa;
            if ((arrival + 1 < end && arrival[1].Sa == sa) || (accepted & 1) == 0 || sa->UdpLength == 0)
                continue;
            Packet* outer = arrival->Outer;
            if (outer->Source != sa->Source || *(ushort*)outer->Payload != (ushort)sa->UdpPorts)
                ReportMapping(arrival);
            else if (sa->ReportedMapping != 0)
                sa->ReportedMapping = 0;
        }
    }

    private static EventRecord Describe(EventKind kind, Packet* packet, Sa* sa, ulong sequence)
    {
        packet->TryGetPorts(out int source, out int destination);
        return Auditor.Describe(kind, sa, sequence) with
        {
            Source = packet->SourceAddress,
            Destination = packet->DestinationAddress,
            FlowLabel = IpHeader.FlowLabel(packet->Ip),
            Protocol = packet->Protocol,
            SourcePort = (ushort)(packet->IsIcmp ? 0 : source),
            DestinationPort = (ushort)(packet->IsIcmp ? 0 : destination),
        };
    }

    /// <summary>RFC 7296 2.23: only the newest packet counts, and only where a replay would be refused.</summary>
    [MethodImpl(NoInlining)]
    private void ReportMapping(Arrival* arrival)
    {
        Sa* sa = arrival->Sa;
        Packet* outer = arrival->Outer;
        ulong mapping = _hashing.Of(*(ushort*)outer->Payload, outer->Source) | 1;
        long now = pipeline.Burst->Now;
        if (sa->Settings.Source.IsNone || sa->Settings.ReplayWindow == 0 || arrival->Sequence != sa->State->Window.Top
            || now < sa->MappingReportedAt + (mapping == sa->ReportedMapping ? MappingInterval : Clock.Second)
            || !_limit.TryTake(now, PerSecond, PerSecond))
            return;
        (sa->ReportedMapping, sa->MappingReportedAt) = (mapping, now);
        pipeline.Auditor.Announce(Describe(EventKind.NatMapping, outer, sa, arrival->Sequence));
    }
}

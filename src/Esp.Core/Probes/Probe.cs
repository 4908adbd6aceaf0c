namespace Esp.Core;

/// <summary>
/// One worker's part in a trace or a capture. The packet path calls it only in a burst that
/// <see cref="Burst.IsProbed"/>. A traced packet's buffer bears its number, from where it first matches to its end.
/// </summary>
internal sealed unsafe class Probe(Pipeline pipeline, int worker)
{
    private const int BesideCipher = -1;

    private readonly Gateway _gateway = pipeline.Gateway;
    private readonly ProbeRun<TraceStep> _trace = pipeline.Gateway.Probes.Trace;
    private readonly ProbeRun<CapturedPacket> _capture = pipeline.Gateway.Probes.Capture;

    /// <summary>Of the frames that are being handed to a port.</summary>
    private readonly long[] _leaving = new long[Burst.Size];

    public void Received(int port, Mbuf** frames, int count)
    {
        for (int i = 0; i < count; i++)
        {
            frames[i]->Mark = 0;
            bool mayTrace = _trace.WantsMore && (_trace.Spec.Port ?? port) == port, mayCapture = MayCapture(port);
            if (!mayTrace && !mayCapture)
                continue;
            Sighting seen = Sighting.Of(pipeline, frames[i], port);
            if (mayTrace && seen.FrameMatches(_trace.Spec, pipeline, Direction.In))
                Begin(frames[i], port, seen.Flow);
            if (mayCapture && seen.FrameMatches(_capture.Spec, pipeline, Direction.In))
                Capture(port, Direction.In, frames[i]->Data, frames[i]->DataLength, null);
        }
    }

    /// <summary>From the protected side, before anything is done to it.</summary>
    public void ClassifiedOutbound(Packet* packet, Rule* rule)
    {
        if (packet->Has(PacketTraits.Paced))
            return;
        Classified(packet, rule, Direction.Out);
        Connection* connection = rule == null ? null : rule->Connection;
        if (connection == null)
            return;
        Sa* sa = connection->Choose(pipeline.Burst->View, pipeline.Burst->Now);
        Found(packet, sa, Direction.Out);
        if (sa != null && MayCaptureClear && Sighting.Of(pipeline, packet, sa, connection).Matches(_capture.Spec))
            Capture(BesideCipher, Direction.Out, packet->Ip, packet->Length, sa);
    }

    public void Classified(Packet* packet, Rule* rule, Direction direction)
    {
        if (_trace.Follows(packet->Buffer->Mark))
            Record(packet->Buffer, Steps.Of(rule, direction));
    }

    public void Found(Packet* packet, Sa* sa, Direction direction)
    {
        if (_trace.Follows(packet->Buffer->Mark))
            Record(packet->Buffer, Steps.Of(sa, direction, pipeline.Burst->Now));
    }

    /// <summary>The inner packets are in the order of their arrivals, some of which have none.</summary>
    public void Decrypted(Packet* inner, int count, Arrival* arrival)
    {
        for (Packet* end = inner + count; inner < end && (_trace.IsOn || MayCaptureClear); inner++)
        {
            while (arrival->Outer->Buffer != inner->Buffer)
                arrival++;
            Sighting seen = Sighting.Of(pipeline, inner, arrival->Sa, arrival->Sa->Connection);
            if (MayCaptureClear && seen.Matches(_capture.Spec))
                Capture(BesideCipher, Direction.In, inner->Ip, inner->Length, arrival->Sa);
            if (!_trace.Follows(inner->Buffer->Mark) && _trace.WantsMore
                && (_trace.Spec.Port ?? inner->Port) == inner->Port && seen.Matches(_trace.Spec))
            {
                Begin(inner->Buffer, inner->Port, OuterFlow(arrival));
                Found(inner, arrival->Sa, Direction.In);
            }
            Record(inner->Buffer, new() { Kind = Happening.Decrypted, Flow = seen.Flow });
        }
    }

    public void Deferred(ChoreKind chore, in Packet packet)
    {
        if (!_trace.Follows(packet.Buffer->Mark) || chore is ChoreKind.Answer or ChoreKind.Resynchronize)
            return;
        TraceStep step = new() { Port = packet.Port };
        if (chore == ChoreKind.Resolve)
        {
            int version = IpHeader.Version(packet.Ip);
            Address destination = Wire.ReadAddress(packet.Ip + (version == 4 ? 16 : 24), version);
            Side side = _gateway.Ports[packet.Port]->Side;
            Record(packet.Buffer, Steps.RouteTo(_gateway, destination, side));
            _gateway.NextHops.Find(destination, side, out step.Via);
        }
        step.Kind = chore switch
        {
            ChoreKind.Resolve => Happening.WaitsForNeighbor,
            ChoreKind.Collect => Happening.WaitsForFragments,
            ChoreKind.Pace => Happening.WaitsForRate,
            _ => Happening.Local,
        };
        Record(packet.Buffer, step);
    }

    /// <summary>Call before the port has them, and then <see cref="Refused"/>.</summary>
    public void Leaving(int port, Mbuf** frames, int count)
    {
        for (int i = 0; i < count; i++)
        {
            Mbuf* frame = frames[i];
            _leaving[i] = frame->Mark;
            if (_trace.Follows(frame->Mark) || MayCapture(port))
            {
                Sighting seen = Sighting.Of(pipeline, frame, port);
                if (MayCapture(port) && seen.FrameMatches(_capture.Spec, pipeline, Direction.Out))
                    Capture(port, Direction.Out, frame->Data, frame->DataLength, null);
                if (_trace.Follows(frame->Mark) && seen.Flow.Destination is { IsNone: false, IsMulticast: false } to)
                    Record(frame, Steps.RouteTo(_gateway, to, _gateway.Ports[port]->Side));
                Record(frame,
                    new() { Kind = Happening.Sent, Port = port, Flow = seen.Flow, Mac = Wire.ReadMac(frame->Data) });
            }
            frame->Mark = 0;
        }
    }

    public void Refused(Mbuf** frames, int taken, int count)
    {
        for (int i = taken; i < count; i++)
            frames[i]->Mark = _leaving[i];
    }

    /// <summary>With no reason, the packet has done its job.</summary>
    public void Freed(Mbuf* buffer, DropReason reason)
    {
        if (_trace.Follows(buffer->Mark))
            Record(buffer, reason == DropReason.None ? new() { Kind = Happening.Consumed } : Steps.Dropped(reason));
        buffer->Mark = 0;
    }

    private bool MayCaptureClear => _capture.WantsMore && _capture.Spec is { Port: null, Side: not CaptureSide.Wire };

    /// <summary>The outer header may be overwritten by now, but not what the parser found in it.</summary>
    private static Flow OuterFlow(Arrival* arrival) => new()
    {
        Source = arrival->Outer->SourceAddress,
        Destination = arrival->Outer->DestinationAddress,
        Protocol = arrival->Outer->Protocol,
        Spi = arrival->Sa->Settings.Spi,
        Sequence = (uint)arrival->Sequence,
        Length = arrival->Outer->Length,
    };

    private bool MayCapture(int port) => _capture.WantsMore && (_capture.Spec.Port is { } only
        ? only == port
        : _capture.Spec.Side != CaptureSide.Clear && _gateway.Ports[port]->Side == Side.Unprotected);

    private void Begin(Mbuf* buffer, int port, in Flow flow)
    {
        buffer->Mark = _trace.Admit(worker);
        Record(buffer, new() { Kind = Happening.Received, Port = port, Flow = flow });
    }

    private void Record(Mbuf* buffer, in TraceStep step)
    {
        if (_trace.Follows(buffer->Mark))
            _trace.Record(worker, step with { Packet = buffer->Mark, UnixNanoseconds = Clock.UnixNow });
    }

    private void Capture(int port, Direction direction, byte* bytes, int length, Sa* sa)
    {
        int kept = Math.Min(length, _capture.Spec.SnapLength);
        if (_capture.Admit(worker) != 0)
        {
            Name id = sa == null ? default : sa->Entry.Id;
            _capture.Record(worker, new(Clock.UnixNow, port, direction, length, kept, id), new(bytes, kept));
        }
    }
}

namespace Esp.Core;

/// <summary>The last step: puts packets into Ethernet frames, and hands those to the ports in bursts.</summary>
internal sealed unsafe class Output(Pipeline pipeline)
{
    /// <summary>A device takes frames at its own pace; this many offers ride out a short stall.</summary>
    private const int Offers = 4;

    private readonly PortTable _ports = pipeline.Gateway.Ports;
    private readonly Waiting* _waiting = pipeline.Gateway.Heap.Allocate<Waiting>(pipeline.Gateway.Ports.Count);

    public void Transmit(CipherStage.Done ciphers)
    {
        Burst* burst = ciphers.Burst;
        ReadOnlySpan<byte> exits = new(burst->Exits, burst->DepartureCount);
        burst->DepartureCount = 0;
        if (!exits.IsEmpty && exits[0] < Burst.Dropped && !exits.ContainsAnyExcept(exits[0])
            && _waiting[exits[0]].Count == 0)
        {
            Hand(exits[0], burst->Frames, exits.Length);
            exits = [];
        }
        for (int i = 0; i < exits.Length; i++)
        {
            if (exits[i] == Burst.Unfinished)
                Complete(burst->Departures + i);
            else if (exits[i] != Burst.Dropped)
                Queue(exits[i], burst->Frames[i]);
        }
        for (int port = 0; port < _ports.Count; port++)
        {
            if (_waiting[port].Count > 0)
                Flush(port);
        }
    }

    /// <summary>Sends an IP packet that fits the link. Only for the stage that holds the transmit queue.</summary>
    public void Send(Mbuf* buffer, byte* ip, int length, NextHop hop)
    {
        if (hop.IsReady)
            SendFrame(buffer, ip, length, hop, EtherType.Of(IpHeader.Version(ip)));
        else if (hop.IsFlood)
            Flood(buffer, ip, length, hop.Mac);
        else
            pipeline.Defer(ChoreKind.Resolve,
                new Packet { Buffer = buffer, Ip = ip, Length = (ushort)length, Port = (byte)hop.Port });
    }

    /// <summary>Only for the stage that holds the transmit queue.</summary>
    public void SendFrame(Mbuf* buffer, byte* payload, int length, NextHop hop, ushort etherType)
    {
        _ports[hop.Port]->Frame(buffer, payload, length, hop, etherType);
        Queue(hop.Port, buffer);
    }

    [MethodImpl(AggressiveInlining)]
    private void Queue(int port, Mbuf* frame)
    {
        Waiting* waiting = _waiting + port;
        if (waiting->Count == Burst.Size)
            Flush(port);
        waiting->Frames[waiting->Count++] = (ulong)frame;
    }

    private void Complete(Departure* departure)
    {
        Finishing finishing = departure->Finishing;
        if (finishing.UdpOffset != 0)
            SetUdpChecksum(departure);
        if (finishing.SplitAt != 0)
            Split(departure);
        else
            Send(departure->Buffer, departure->Ip, departure->Length, departure->Hop);
    }

    private void Split(Departure* departure)
    {
        Packet packet;
        int version = IpHeader.Version(departure->Ip);
        IpParser.Parse(departure->Buffer, departure->Ip, departure->Length, version, 0, &packet);
        Fragmenter fragments = new(pipeline, &packet, departure->Finishing.SplitAt, departure->Finishing.FragmentId);
        for (Packet fragment; fragments.TryNext(&fragment);)
            Send(fragment.Buffer, fragment.Ip, fragment.Length, departure->Hop);
    }

    /// <summary>RFC 8200 8.1: over IPv6, UDP must have a checksum.</summary>
    private void SetUdpChecksum(Departure* departure)
    {
        int offset = departure->Finishing.UdpOffset, length = departure->Length - offset;
        byte* udp = departure->Ip + offset;
        Port* port = _ports[departure->Hop.Port];
        if (!port->OffloadsUdpChecksum || !departure->Hop.IsReady || departure->Finishing.SplitAt != 0 || offset != 40)
        {
            Checksum.SetPayload(departure->Ip, IpProtocol.Udp, udp, length);
            return;
        }
        *(ushort*)(udp + 6) = Checksum.Fold(Checksum.PseudoHeader(departure->Ip, IpProtocol.Udp, length));
        departure->Buffer->OffloadFlags |= Mbuf.TransmitIpv6UdpChecksum;
        departure->Buffer->HeaderLengths = (uint)((int)port->HeaderLength | (offset << 7));
    }

    /// <summary>A group's packet goes to every protected port.</summary>
    private void Flood(Mbuf* buffer, byte* ip, int length, Mac group)
    {
        int last = -1;
        for (int port = 0; port < _ports.Count; port++)
        {
            if (_ports[port]->Side != Side.Protected)
                continue;
            if (last >= 0)
                SendCopy(ip, length, NextHop.To(last, group));
            last = port;
        }
        Send(buffer, ip, length, NextHop.To(last, group));
    }

    private void SendCopy(byte* ip, int length, NextHop hop)
    {
        Mbuf* buffer = pipeline.Allocate(length, out byte* copy);
        if (buffer == null)
            return;
        Wire.Copy(ip, copy, length);
        Send(buffer, copy, length, hop);
    }

    private void Flush(int port)
    {
        Hand(port, (Mbuf**)_waiting[port].Frames, _waiting[port].Count);
        _waiting[port].Count = 0;
    }

    private void Hand(int port, Mbuf** frames, int count)
    {
        int sent = 0;
        if (pipeline.Burst->IsProbed)
            pipeline.Probe.Leaving(port, frames, count);
        for (int offer = 0; offer < Offers && sent < count; offer++)
            sent += pipeline.Gateway.Io.Transmit(port, pipeline.Burst->Queue, frames + sent, count - sent);
        pipeline.Counters->Transmitted += (uint)sent;
        if (pipeline.Burst->IsProbed)
            pipeline.Probe.Refused(frames, sent, count);
        while (sent < count)
            pipeline.Drop(frames[sent++], DropReason.QueueFull);
    }

    private struct Waiting
    {
        public int Count;
        public fixed ulong Frames[Burst.Size];
    }
}

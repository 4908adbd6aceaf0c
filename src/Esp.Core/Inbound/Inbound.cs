namespace Esp.Core;

/// <summary>From the unprotected side, before the cipher: finds each ESP packet's SA and refuses what it can.</summary>
internal sealed unsafe class Inbound(Pipeline pipeline)
{
    private readonly Gateway _gateway = pipeline.Gateway;
    private readonly SaIndex _sas = pipeline.Gateway.Sas.Index;
    private RateLimit _resynchronizations;

    /// <summary>A capture shows both directions, and so also what a peer behind a NAT receives.</summary>
    public bool IsEsp(Packet* packet) => EspHeader.IsPresent(packet, _sas.UdpPorts) || (_gateway.IsCapture
        && EspHeader.MayBeInUdp(packet) && Wire.Read16(packet->Payload) == EspHeader.NatTraversalPort);

    /// <summary>Whether an ESP packet, or the first fragment of one, is the gateway's to open.</summary>
    public bool HasSa(Packet* packet)
    {
        Sa* sa = IsEsp(packet) ? _sas.FindInbound(packet, EspHeader.Spi(packet), pipeline.Burst->View) : null;
        return sa != null && (IsAddressedTo(sa, packet) || IsForGateway(packet));
    }

    /// <summary>Takes ESP packets that lie in the burst's own list.</summary>
    public void Receive(Packet* packets, int count)
    {
        Burst* burst = pipeline.Burst;
        uint* spis = stackalloc uint[Burst.Size];
        Sa** sas = stackalloc Sa*[Burst.Size];
        for (nint i = 0; i < count; i++)
            spis[i] = EspHeader.Spi(packets + i);
        _sas.FindInbound(packets, spis, count, burst->View, sas);
        for (int i = 0; burst->IsProbed && i < count; i++)
            pipeline.Probe.Found(packets + i, sas[i], Direction.In);
        if (_gateway.Sas.Ids.IsLarge)
            Sa.Prefetch(sas, count);
        for (int i = 0; i < count;)
        {
            int accepted = _gateway.UsesFastLoops ? AcceptPlain(packets + i, sas + i, sas + count, burst) : 0;
            if (accepted == 0 && sas[i] != null && (IsAddressedTo(sas[i], packets + i) || IsForGateway(packets + i)))
                Accept(packets + i, sas[i], burst);
            else if (accepted == 0)
                ReceiveWithoutSa(packets + i);
            i += Math.Max(accepted, 1);
        }
    }

    /// <summary>RFC 4301 5.2: what arrives unprotected passes only by a bypass policy.</summary>
    public void ReceiveClear(Packet* packet)
    {
        Verdict verdict = _gateway.Boundary.CheckClear(packet, pipeline.Burst->View);
        if (pipeline.Burst->IsProbed)
            pipeline.Probe.Classified(packet, verdict.Rule, Direction.In);

        // A card may have decrypted it under an SA that has just gone, and an ICMP error would quote the plain text.
        if ((packet->Buffer->OffloadFlags & Mbuf.Deciphered) != 0)
            pipeline.Drop(packet->Buffer, DropReason.NoSa);
        else if (!verdict.Passes)
            pipeline.Refuse(packet, verdict);
        else if (_gateway.Ports.OwnerOf(packet->DestinationAddress) != null)
            pipeline.Defer(ChoreKind.Receive, *packet);
        else
            pipeline.Forwarder.Bypass(packet, Side.Protected);
    }

    /// <summary>Drops an ESP packet for one of the two reasons that its SA counts and the audit reports.</summary>
    [MethodImpl(NoInlining)]
    public void Reject(Packet* packet, Sa* sa, ulong sequence, DropReason reason)
    {
        bool isReplay = reason == DropReason.Replay;
        Interlocked.Increment(ref isReplay ? ref sa->State->ReplayDrops : ref sa->State->IntegrityDrops);
        pipeline.Auditor.Report(isReplay ? EventKind.Replay : EventKind.Integrity, packet, sa, sequence);
        pipeline.Drop(packet->Buffer, reason);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool IsAddressedTo(Sa* sa, Packet* packet) =>
        sa->Destination == packet->Destination && sa->Version == packet->Version;

    /// <summary>False for a packet in transit, whose SPI may equal one of ours by chance.</summary>
    [MethodImpl(NoInlining)]
    private bool IsForGateway(Packet* packet) =>
        packet->DestinationAddress.IsMulticast || pipeline.Ingress.IsOurs(packet);

    /// <summary>
    /// The fast path of <see cref="Accept"/>: takes packets for the first one's engine, up to the first that is in any
    /// doubt, and returns how many.
    /// </summary>
    [MethodImpl(NoInlining)]
    private static int AcceptPlain(Packet* packet, Sa** sas, Sa** end, Burst* burst)
    {
        if (*sas == null)
            return 0;
        SaTraits engine = (*sas)->Traits & SaTraits.Engine;
        JobList* jobs = burst->OpenJobs(*sas);
        CipherJob* job = jobs->Take(0);
        Arrival* arrival = burst->Arrivals + burst->ArrivalCount;
        Sa** next = sas;
        for (; next < end; next++, packet++, job++, arrival++)
        {
            Sa* sa = *next;
            if (sa == null || (sa->Traits & SaTraits.Engine) != engine || !IsAddressedTo(sa, packet)
                || sa->Protocol != packet->Protocol || burst->Now >= sa->ExpiresAt)
                break;
            byte* esp = packet->Payload + sa->UdpLength;
            int length = packet->PayloadLength - sa->UdpLength - sa->HeaderLength - sa->IcvLength;
            if (length <= 0 || (length & sa->PadMask) != 0
                || (sa->UdpLength != 0 && Wire.Read16(esp - 4) != packet->PayloadLength))
                break;
            ulong sequence = SequenceOf(esp, sa);
            SaState* state = sa->State;
            state->Window.Prefetch((uint)sequence);
            if (state->FailuresInARow != 0 || !state->Window.Check(sequence))
                break;
            arrival->Set(packet, sa, job, esp, length, sequence);
        }
        int count = (int)(next - sas);
        jobs->Count += count;
        burst->ArrivalCount += count;
        return count;
    }

    [MethodImpl(AggressiveInlining)]
    private static ulong SequenceOf(byte* esp, Sa* sa) => sa->Has(SaTraits.Esn)
        ? Esn.Infer(Wire.Read32(esp + 4), sa->State->Window.Top, sa->State->Window.Width)
        : Wire.Read32(esp + 4);

    private void Accept(Packet* packet, Sa* sa, Burst* burst)
    {
        bool isInUdp = packet->Protocol == IpProtocol.Udp;
        byte* esp = EspHeader.Start(packet);
        int length = EspHeader.Available(packet) - sa->HeaderLength - sa->IcvLength;
        DropReason reason = packet->Protocol != sa->Protocol && !_gateway.IsCapture ? DropReason.Encapsulation
            : length < 2 || (sa->PadMask > 3 && (length & sa->PadMask) != 0) ? DropReason.Malformed
            : isInUdp && Wire.Read16(packet->Payload + 4) != packet->PayloadLength ? DropReason.Malformed
            : sa->IsExpired(burst->Now) ? sa->WhyExpired(burst->Now)
            : DropReason.None;
        if (reason != DropReason.None)
        {
            pipeline.Drop(packet->Buffer, reason);
            return;
        }

        // RFC 4303 3.4.3: a replay is refused before it costs a cipher.
        ulong sequence = SequenceOf(esp, sa);
        if (!sa->State->Window.Check(sequence))
        {
            Reject(packet, sa, sequence, DropReason.Replay);
            return;
        }
        ConsiderResynchronizing(packet, sa);
        burst->Arrivals[burst->ArrivalCount++].Set(packet, sa, burst->OpenJobs(sa)->Take(1), esp, length, sequence);
    }

    /// <summary>RFC 4303 A3.1. The cipher destroys the packet, so the housekeeper gets a copy.</summary>
    [MethodImpl(NoInlining)]
    private void ConsiderResynchronizing(Packet* packet, Sa* sa)
    {
        int threshold = sa->Settings.ResyncAfterFailures;
        if (!sa->Has(SaTraits.Esn) || threshold == 0 || sa->State->FailuresInARow < threshold
            || !(_gateway.IsCapture || _resynchronizations.TryTake(pipeline.Burst->Now, perSecond: 20, burst: 4)))
            return;
        Packet copy = *packet;
        copy.Buffer = pipeline.Allocate(packet->Length, out copy.Ip);
        if (copy.Buffer == null)
            return;
        sa->State->FailuresInARow = 0;
        Wire.Copy(packet->Ip, copy.Ip, packet->Length);
        pipeline.Defer(ChoreKind.Resynchronize, copy);
    }

    [MethodImpl(NoInlining)]
    private void ReceiveWithoutSa(Packet* packet)
    {
        Rule* rule = pipeline.Ingress.IsOurs(packet) || AddressFilter.IsMartian(packet)
            ? null
            : _gateway.Policies.Classifier.Classify(packet, Direction.In, pipeline.Burst->View);
        if (rule != null && rule->Action == PolicyAction.Bypass)
        {
            ReceiveClear(packet);
        }
        else if (EspHeader.IsKeepalive(packet))
        {
            pipeline.Counters->KeepalivesReceived++;
            pipeline.Release(packet->Buffer);
        }
        else if (EspHeader.Available(packet) < EspHeader.Length)
        {
            pipeline.Drop(packet->Buffer, DropReason.Malformed);
        }
        else
        {
            // RFC 4303 3.4.2
            pipeline.Auditor.Report(EventKind.NoSa, packet, null, Wire.Read32(EspHeader.Start(packet) + 4));
            pipeline.Drop(packet->Buffer, DropReason.NoSa);
        }
    }
}

namespace Esp.Core;

/// <summary>Numbers and frames outbound packets, and lists them for the cipher and for departure.</summary>
internal sealed unsafe class Sealer
{
    private const SaTraits NotPlain = SaTraits.Transport | SaTraits.Unusual;

    private readonly Pipeline _pipeline;
    private readonly IvSource* _ivs;
    private readonly IvSource* _senderIvs;

    public Sealer(Pipeline pipeline)
    {
        _pipeline = pipeline;
        _ivs = pipeline.Gateway.Heap.Allocate<IvSource>();
        _senderIvs = pipeline.Gateway.Heap.Allocate<IvSource>();
        (*_ivs, *_senderIvs) = (new(IvSpace.Whole), new(IvSpace.UnderSenderId));
    }

    /// <summary>For the control thread.</summary>
    public void RefillIvs(IvLedger ledger, bool forSenderIds)
    {
        _ivs->Refill(ledger);
        if (forSenderIds)
            _senderIvs->Refill(ledger);
    }

    /// <summary>
    /// The fast path: seals packets from the first on, for as long as each has a plain tunnel SA that is ready, and fits
    /// it. Returns how many it took. A run of one SA takes its numbers in one step.
    /// </summary>
    public int SealPlainRuns(Packet* packets, Sa** sas, int count)
    {
        Burst* burst = _pipeline.Burst;
        bool shared = _pipeline.IsShared;
        int done = 0;
        while (done < count)
        {
            Sa* sa = sas[done];
            if (sa == null || sa->Has(NotPlain) || sa->HiddenIn == burst->View || burst->Now >= sa->ExpiresAt
                || !sa->Path.TryGet(burst->Generation, out PeerPath path))
                break;
            int largest = sa->PayloadThatFits(path.Mtu - sa->OuterLength), end = done, bytes = 0;
            for (; end < count && sas[end] == sa && packets[end].Length <= largest; end++)
                bytes += packets[end].Length;
            int run = end - done;
            if (run == 0 || (sa->Has(SaTraits.VolumeLimit) && sa->State->HasUsed(sa->Settings.Hard, run, bytes))
                || !_ivs->TryTake(run, out ulong iv)
                || !sa->State->TryTakeSequence(run, sa->LastSequence, shared, out ulong sequence))
                break;
            sa->State->Count(run, bytes, shared);
            FrameRun(packets + done, packets + end, sa, path.Hop, sequence, iv);
            done = end;
        }
        _pipeline.Counters->Encrypted += (uint)done;
        return done;
    }

    /// <summary>Seals any packet, on any SA.</summary>
    public void Seal(Packet* packet, Sa* sa, PeerPath path)
    {
        int length = sa->Has(SaTraits.Transport) ? packet->Length : PaddedLength(packet->Length, sa, path);
        if (!TryMakeRoom(packet, length) || !TryNumber(packet, sa, out ulong sequence, out ulong iv))
            return;
        _pipeline.Counters->Encrypted++;
        if (sa->Has(SaTraits.Transport))
        {
            FrameTransport(packet, sa, path, sequence, iv);
            return;
        }

        // RFC 5374 3.1
        bool isSameFamily = packet->Version == sa->Version;
        Vector128<byte>* addresses = stackalloc Vector128<byte>[2];
        addresses[0] = isSameFamily && sa->Settings.PreserveSource ? packet->Source : sa->Source;
        addresses[1] = isSameFamily && sa->Settings.PreserveDestination ? packet->Destination : sa->Destination;
        Wire.Clear(packet->Ip + packet->Length, length - packet->Length);
        int espLength = EspFraming.AddEsp(sa, packet->Ip, length, NextHeaderOf(packet), sequence, iv, TakeJobs(sa, 1));
        FrameOuter(packet, sa, path, espLength, InnerFields.Of(packet->Ip, packet->Version), addresses);
    }

    /// <summary>RFC 4303 2.6: a packet that the peer authenticates and throws away.</summary>
    public void SealDummy(Sa* sa, PeerPath path, int size)
    {
        int length = PaddedLength(Math.Min(size, sa->PayloadThatFits(path.Mtu - sa->OuterLength)), sa, path);
        Packet dummy = new() { Length = (ushort)length };
        dummy.Buffer = _pipeline.Allocate(length, out dummy.Ip);
        if (dummy.Buffer == null || !TryNumber(&dummy, sa, out ulong sequence, out ulong iv))
            return;
        _pipeline.Counters->DummiesSent++;
        Wire.Clear(dummy.Ip, length);
        int espLength = EspFraming.AddEsp(sa, dummy.Ip, length, IpProtocol.NoNextHeader, sequence, iv, TakeJobs(sa, 1));
        FrameOuter(&dummy, sa, path, espLength, new(0, IpHeader.DontFragmentBit, 0), &sa->Source);
    }

    [MethodImpl(AggressiveInlining)]
    private static int NextHeaderOf(Packet* packet) => packet->Version == 4 ? IpProtocol.Ipv4 : IpProtocol.Ipv6;

    /// <summary>RFC 4303 2.7: the inner header tells the peer where the packet ends, and the padding begins.</summary>
    private static int PaddedLength(int length, Sa* sa, PeerPath path) =>
        Math.Max(length, Math.Min(sa->Settings.Tfc.PadTo, sa->PayloadThatFits(path.Mtu - sa->OuterLength)));

    [MethodImpl(AggressiveInlining)]
    private CipherJob* TakeJobs(Sa* sa, int count) =>
        (sa->Has(SaTraits.Gcm) ? &_pipeline.Burst->SealGcm : &_pipeline.Burst->SealOther)->Take(count);

    private void FrameRun(Packet* packet, Packet* end, Sa* sa, NextHop hop, ulong sequence, ulong iv)
    {
        Burst* burst = _pipeline.Burst;
        int count = (int)((nuint)((byte*)end - (byte*)packet) / (nuint)sizeof(Packet));
        CipherJob* job = TakeJobs(sa, count);
        Departure* departure = burst->Departures + burst->DepartureCount;
        burst->DepartureCount += count;
        Finishing finishing = new(0, EspFraming.UdpChecksumAt(sa, 40));
        do
        {
            byte* inner = packet->Ip, outer = inner - sa->HeaderLength - sa->OuterLength;
            IpHeader.DecrementTtl(inner, packet->Version);
            int length = sa->OuterLength
                + EspFraming.AddEsp(sa, inner, packet->Length, NextHeaderOf(packet), sequence++, iv++, job++);
            departure++->Set(packet->Buffer, outer, length, hop, finishing);
            EspFraming.AddOuter(sa, outer, length, InnerFields.Of(inner, packet->Version), &sa->Source, _pipeline.Ids);
        }
        while (++packet < end);
    }

    private void FrameOuter(Packet* packet, Sa* sa, PeerPath path, int espLength, InnerFields inner,
        Vector128<byte>* addresses)
    {
        byte* outer = packet->Ip - sa->HeaderLength - sa->OuterLength;
        int length = sa->OuterLength + espLength;
        EspFraming.AddOuter(sa, outer, length, inner, addresses, _pipeline.Ids);
        Depart(packet->Buffer, outer, length, sa, path, IpHeader.PlainLength(sa->Version));
    }

    /// <summary>RFC 4303 3.1.1: the IP headers move forward, and ESP goes between them and the payload.</summary>
    private void FrameTransport(Packet* packet, Sa* sa, PeerPath path, ulong sequence, ulong iv)
    {
        int header = IpHeader.PerHopLength(*packet), udp = sa->Has(SaTraits.Udp) ? EspHeader.UdpLength : 0;
        byte* ip = packet->Ip - sa->HeaderLength - udp;
        Wire.Copy(packet->Ip, ip, header);
        byte* protocol = IpHeader.ProtocolField(ip, header);
        int length = udp + EspFraming.AddEsp(sa, packet->Ip + header, packet->Length - header, *protocol, sequence, iv,
            TakeJobs(sa, 1));
        *protocol = udp == 0 ? IpProtocol.Esp : IpProtocol.Udp;
        if (udp != 0)
            EspHeader.WriteUdp(ip + header, sa->UdpPorts, length);
        IpHeader.SetLength(ip, header + length);
        Depart(packet->Buffer, ip, header + length, sa, path, header);
    }

    private void Depart(Mbuf* buffer, byte* ip, int length, Sa* sa, PeerPath path, int ipHeaderLength) =>
        _pipeline.Burst->Depart(buffer, ip, length, path.Hop,
            Finishing.ToFit(length, path.Mtu) with { UdpOffset = EspFraming.UdpChecksumAt(sa, ipHeaderLength) });

    /// <summary>Takes a sequence number and an IV, and counts the packet; or drops it.</summary>
    private bool TryNumber(Packet* packet, Sa* sa, out ulong sequence, out ulong iv)
    {
        int senderBits = sa->Settings.SenderIdBits;
        sequence = 0;
        if (!(senderBits == 0 ? _ivs : _senderIvs)->TryTake(1, out iv))
        {
            _pipeline.Drop(packet->Buffer, DropReason.NoIv);
            return false;
        }
        if (!sa->State->TryTakeSequence(1, sa->LastSequence, _pipeline.IsShared, out sequence))
        {
            _pipeline.Auditor.ReportOverflow(sa, packet);
            _pipeline.Drop(packet->Buffer, DropReason.SequenceOverflow);
            return false;
        }
        if (senderBits != 0)
            iv |= (ulong)sa->Settings.SenderId << (64 - senderBits); // RFC 6054 3
        sa->State->Count(1, packet->Length, _pipeline.IsShared);
        return true;
    }

    /// <summary>Moves a packet that is to grow to <paramref name="length"/> into a new buffer, if need be; or drops it.</summary>
    private bool TryMakeRoom(Packet* packet, int length)
    {
        if (packet->Ip + length + Mbuf.Tailroom <= packet->Buffer->End)
            return true;
        Mbuf* old = packet->Buffer, buffer = _pipeline.Allocate(length, out byte* ip);
        if (buffer != null)
        {
            Wire.Copy(packet->Ip, ip, packet->Length);
            buffer->CaptureTime = old->CaptureTime;
            packet->Buffer = buffer;
            packet->Ip = ip;
        }
        _pipeline.Release(old);
        return buffer != null;
    }
}

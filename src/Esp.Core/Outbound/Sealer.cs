namespace Esp.Core;

/// <summary>Numbers and frames any outbound packet, and lists it for the cipher and for departure.</summary>
internal sealed unsafe class Sealer(Pipeline pipeline)
{
    /// <summary>Seals any packet, on any SA, unless the packet is confined to another connection.</summary>
    public void Seal(Packet* packet, Sa* sa, PeerPath path)
    {
        if (packet->Has(PacketTraits.Confined) && packet->ConfinedTo != sa->Connection->Serial)
        {
            pipeline.Drop(packet->Buffer, DropReason.SelectorMismatch);
            return;
        }
        int length = sa->Has(SaTraits.Transport) ? packet->Length : PaddedLength(packet->Length, sa, path);
        if (!TryMakeRoom(packet, length) || !TryNumber(packet, sa, out ulong sequence, out ulong iv))
            return;
        pipeline.Counters->Encrypted++;
        if (sa->Has(SaTraits.Transport))
        {
            FrameTransport(packet, sa, path, sequence, iv);
            return;
        }

        Wire.Clear(packet->Ip + packet->Length, length - packet->Length);
        int espLength =
            EspFraming.AddEsp(sa, packet->Ip, length, IpProtocol.Of(packet->Version), sequence, iv, TakeJob(sa));
        byte* outer = FrameOuter(packet, sa, path, espLength, sequence);
        if (packet->Version != sa->Version || !(sa->Settings.PreserveSource || sa->Settings.PreserveDestination))
            return;

        // RFC 5374 3.1
        if (sa->Settings.PreserveSource)
            Wire.WriteAddress(outer + (sa->Version == 4 ? 12 : 8), packet->SourceAddress);
        if (sa->Settings.PreserveDestination)
            Wire.WriteAddress(outer + (sa->Version == 4 ? 16 : 24), packet->DestinationAddress);
        if (sa->Version == 4)
            Checksum.SetIpv4Header(outer);
    }

    /// <summary>RFC 4303 2.6: a packet that the peer authenticates and throws away.</summary>
    public void SealDummy(Sa* sa, PeerPath path, int size)
    {
        int length = PaddedLength(Math.Min(size, path.LargestPayload), sa, path);
        Packet dummy = new() { Length = (ushort)length };
        dummy.Buffer = pipeline.Allocate(length, out dummy.Ip);
        if (dummy.Buffer == null || !TryNumber(&dummy, sa, out ulong sequence, out ulong iv))
            return;
        pipeline.Counters->DummiesSent++;
        Wire.Clear(dummy.Ip, length);
        int espLength = EspFraming.AddEsp(sa, dummy.Ip, length, IpProtocol.NoNextHeader, sequence, iv, TakeJob(sa));
        FrameOuter(&dummy, sa, path, espLength, sequence);
    }

    /// <summary>RFC 4303 2.7: the inner header tells the peer where the packet ends, and the padding begins.</summary>
    private static int PaddedLength(int length, Sa* sa, PeerPath path) =>
        Math.Max(length, Math.Min(sa->Settings.Tfc.PadTo, path.LargestPayload));

    private CipherJob* TakeJob(Sa* sa) => pipeline.Burst->SealJobs(sa)->Take(1);

    /// <summary>A dummy has no inner header, and its SA copies nothing from one.</summary>
    private byte* FrameOuter(Packet* packet, Sa* sa, PeerPath path, int espLength, ulong sequence)
    {
        byte* inner = packet->Ip, outer = inner - sa->HeaderLength - sa->OuterLength;
        int length = sa->OuterLength + espLength;
        if (sa->Version == 4)
            EspFraming.AddOuterIpv4(sa, outer, length, inner, packet->Version, IpIds.OfEsp(sa, sequence));
        else
            EspFraming.AddOuterIpv6(sa, outer, length, inner, packet->Version);
        Depart(packet->Buffer, outer, length, sa, path, IpHeader.PlainLength(sa->Version), sequence);
        return outer;
    }

    /// <summary>RFC 4303 3.1.1: the IP headers move forward, and ESP goes between them and the payload.</summary>
    private void FrameTransport(Packet* packet, Sa* sa, PeerPath path, ulong sequence, ulong iv)
    {
        int header = IpHeader.PerHopLength(*packet), udp = sa->UdpLength;
        byte* ip = packet->Ip - sa->HeaderLength - udp;
        Wire.Copy(packet->Ip, ip, header);
        byte* protocol = IpHeader.ProtocolField(ip, header);
        int length = udp + EspFraming.AddEsp(sa, packet->Ip + header, packet->Length - header, *protocol, sequence, iv,
            TakeJob(sa));
        *protocol = sa->Protocol;
        if (udp != 0)
            EspHeader.WriteUdp(ip + header, sa->UdpPorts, length);
        if (sa->Settings.Tfc.IsPaced)
            EspFraming.DisguiseHeader(sa, ip, IpIds.OfEsp(sa, sequence));
        IpHeader.SetLength(ip, header + length);
        Depart(packet->Buffer, ip, header + length, sa, path, header, sequence);
    }

    private void Depart(Mbuf* buffer, byte* ip, int length, Sa* sa, PeerPath path, int ipHeaderLength, ulong sequence)
    {
        Finishing finishing = Finishing.ToFit(length, path.Mtu, IpIds.OfEsp(sa, sequence));
        pipeline.Burst->Depart(buffer, ip, length, path.Hop,
            finishing with { UdpOffset = (ushort)(sa->NeedsUdpChecksum ? ipHeaderLength : 0) });
    }

    /// <summary>Takes a sequence number and an IV, and counts the packet; or drops it.</summary>
    private bool TryNumber(Packet* packet, Sa* sa, out ulong sequence, out ulong iv)
    {
        sequence = 0;
        if (!pipeline.Gateway.Ivs.TryTake(sa, out iv))
        {
            pipeline.Drop(packet->Buffer, DropReason.NoIv);
            return false;
        }
        if (!sa->State->TryTakeSequence(1, sa->LastSequence, pipeline.IsShared, out sequence))
        {
            if (sa->IsExhausted)
                pipeline.Auditor.ReportOverflow(sa, packet);
            pipeline.Drop(packet->Buffer, sa->IsExhausted ? DropReason.SequenceOverflow : DropReason.Unreserved);
            return false;
        }
        sa->State->Count(1, packet->Length, pipeline.IsShared);
        return true;
    }

    /// <summary>
    /// Moves a packet that is to grow to <paramref name="length"/> into a new buffer, if need be; or drops it.
    /// </summary>
    private bool TryMakeRoom(Packet* packet, int length)
    {
        if (packet->Ip + length + Mbuf.Tailroom <= packet->Buffer->End)
            return true;
        Mbuf* old = packet->Buffer, buffer = pipeline.Allocate(length, out byte* ip);
        if (buffer != null)
        {
            Wire.Copy(packet->Ip, ip, packet->Length);
            buffer->Mark = old->Mark;
            packet->Buffer = buffer;
            packet->Ip = ip;
        }
        pipeline.Release(old);
        return buffer != null;
    }
}

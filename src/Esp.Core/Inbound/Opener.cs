using System.Numerics;

namespace Esp.Core;

/// <summary>After the cipher: commits authentic packets to their windows, and takes out what they carry.</summary>
internal sealed unsafe class Opener(Pipeline pipeline)
{
    private const int NotEct = 0, Ect1 = 1, Ect0 = 2, CongestionExperienced = 3;

    private readonly SaIndex _sas = pipeline.Gateway.Sas.Index;
    private readonly Packet* _inner = pipeline.Gateway.Heap.Allocate<Packet>(Burst.Size);

    public void Finish(CipherStage.Done ciphers)
    {
        Burst* burst = ciphers.Burst;
        Connection** connections = stackalloc Connection*[Burst.Size];
        Arrival* arrival = burst->Arrivals, end = arrival + burst->ArrivalCount;
        burst->ArrivalCount = 0;
        ulong accepted = Commit(arrival, end);
        if (_sas.InUdp > 0)
            pipeline.KeyingEvents.WatchMappings(arrival, end, accepted);
        int count = 0;
        while (arrival < end)
        {
            int acceptedInARow = BitOperations.TrailingZeroCount(~accepted);
            int plain = pipeline.Gateway.UsesFastLoops
                ? UnwrapPlain(arrival, arrival + acceptedInARow, _inner + count, connections + count, pipeline.IsShared)
                : 0;
            count += plain;
            arrival += plain;
            if (arrival == end)
                break;
            if (TryOpen(arrival, plain < acceptedInARow, _inner + count))
                connections[count++] = arrival->Sa->Connection;
            arrival++;
            accepted = accepted >> plain >> 1;
        }
        pipeline.Counters->Decrypted += (uint)count;
        if (burst->IsProbed)
            pipeline.Probe.Decrypted(_inner, count, burst->Arrivals);
        pipeline.Delivery.Deliver(_inner, connections, count);
    }

    /// <summary>
    /// RFC 4303 3.4.4: no window moves before a packet's ICV is known to be right. Returns a bit for each packet that
    /// is authentic and new; nothing of any other is used.
    /// </summary>
    [MethodImpl(NoInlining)]
    private static ulong Commit(Arrival* arrival, Arrival* end)
    {
        ulong accepted = 0;
        for (int at = 0, run; arrival < end; arrival += run, at += run)
        {
            SaState* state = arrival->Sa->State;
            if (!arrival->Job->Ok)
            {
                state->FailuresInARow += state->FailuresInARow < int.MaxValue ? 1 : 0;
                run = 1;
                continue;
            }
            run = RunLength(arrival, end);
            accepted |= (ulong)state->Window.Commit(arrival->Sequence, run) << at;
            state->FailuresInARow = 0;
        }
        return accepted;
    }

    /// <summary>
    /// The fast path of <see cref="TryOpen"/>: takes packets up to the first rare one, and returns how many.
    /// </summary>
    [MethodImpl(NoInlining)]
    private static int UnwrapPlain(Arrival* arrival, Arrival* end, Packet* inner, Connection** connections,
        bool isShared)
    {
        Connection** connection = connections;
        int packets = 0, bytes = 0;
        for (; arrival < end; arrival++, inner++, connection++)
        {
            // Of the outer ECN values, only ECT(1) and CE can change the inner one.
            Sa* sa = arrival->Sa;
            Packet* outer = arrival->Outer;
            if ((sa->Has(SaTraits.Transport | SaTraits.Unusual | SaTraits.VolumeLimit)
                && !IsWithinLimits(sa, packets, bytes))
                || (outer->Ip[1] & (outer->Version == 4 ? Ect1 : Ect1 << 4)) != 0)
                break;
            byte* payload = arrival->Job->Esp + sa->HeaderLength;
            int length = arrival->Job->Length - 2, padding = payload[length], nextHeader = payload[length + 1];
            length -= padding;
            if ((length | (16 - padding)) < 0 || !IsShortPaddingValid(payload + length, padding))
                break;
            ulong summary = nextHeader == IpProtocol.Ipv4 ? IpParser.ParsePlainIpv4(payload, length, 0, inner)
                : nextHeader == IpProtocol.Ipv6 ? IpParser.ParsePlainIpv6(payload, length, inner)
                : 0;
            if (summary == 0)
                break;
            inner->Summary = summary;
            inner->Port = outer->Port;
            inner->Buffer = outer->Buffer;
            *connection = sa->Connection;
            packets++;
            bytes += (ushort)summary;
            if (arrival + 1 == end || arrival[1].Sa != sa)
            {
                sa->State->Count(packets, bytes, isShared);
                packets = bytes = 0;
            }
        }
        if (packets > 0)
            arrival->Sa->State->Count(packets, bytes, isShared);
        return (int)(connection - connections);
    }

    [MethodImpl(AggressiveInlining)]
    private static bool IsWithinLimits(Sa* sa, int packets, int bytes) =>
        !sa->Has(SaTraits.Transport | SaTraits.Unusual) && !sa->State->HasUsed(sa->Settings.Hard, packets, bytes);

    /// <summary>Authentic packets of one SA, with consecutive numbers in one block of its window.</summary>
    [MethodImpl(AggressiveInlining)]
    private static int RunLength(Arrival* first, Arrival* end)
    {
        int run = 1;
        for (Arrival* next = first + 1; next < end && next->Sa == first->Sa; next++, run++)
        {
            if (next->Sequence != first->Sequence + (uint)run || next->Sequence % ReplayWindow.BlockSize == 0
                || !next->Job->Ok)
                break;
        }
        return run;
    }

    /// <summary>RFC 4303 2.4. The load may overshoot into the ICV and the buffer's tail.</summary>
    [MethodImpl(AggressiveInlining)]
    private static bool IsShortPaddingValid(byte* padding, int length)
    {
        Vector128<byte> isRight = Vector128.Equals(Vector128.Load(padding), EspFraming.Padding);
        return BitOperations.TrailingZeroCount(~isRight.ExtractMostSignificantBits()) >= length;
    }

    private static bool IsPaddingValid(byte* padding, int length)
    {
        int at = 0;
        while (at < length && padding[at] == at + 1)
            at++;
        return at == length;
    }

    /// <summary>False if the packet has been disposed of.</summary>
    private bool TryOpen(Arrival* arrival, bool isAccepted, Packet* inner)
    {
        Packet* outer = arrival->Outer;
        Sa* sa = arrival->Sa;
        if (!isAccepted)
        {
            pipeline.Inbound.Reject(outer, sa, arrival->Sequence,
                arrival->Job->Ok ? DropReason.Replay : DropReason.Integrity);
            return false;
        }
        if (sa->IsExpired(pipeline.Burst->Now))
            return Refuse(outer, sa->WhyExpired(pipeline.Burst->Now));
        byte* payload = arrival->Job->Esp + sa->HeaderLength, trailer = payload + arrival->Job->Length - 2;
        int length = arrival->Job->Length - 2 - trailer[0];
        bool isOpen = length >= 0 && IsPaddingValid(payload + length, trailer[0])
            ? TryUnwrap(outer, sa, payload, length, trailer[1], inner)
            : Refuse(outer, DropReason.Malformed);
        sa->State->Count(1, isOpen ? inner->Length : 0, pipeline.IsShared);
        return isOpen;
    }

    private bool TryUnwrap(Packet* outer, Sa* sa, byte* payload, int length, int nextHeader, Packet* inner)
    {
        if (nextHeader == IpProtocol.NoNextHeader)
        {
            // RFC 4303 2.6: a dummy is no error.
            pipeline.Counters->DummiesReceived++;
            pipeline.Release(outer->Buffer);
            return false;
        }
        if (sa->Has(SaTraits.Transport))
            return TryRestoreTransport(outer, payload, length, nextHeader, inner)
                || Refuse(outer, DropReason.Malformed);

        // The inner header's length leaves out any TFC padding (RFC 4303 2.7).
        int version = nextHeader == IpProtocol.Ipv4 ? 4 : 6;
        if (nextHeader != IpProtocol.Of(version)
            || !IpParser.Parse(outer->Buffer, payload, length, version, outer->Port, inner))
            return Refuse(outer, DropReason.Malformed);
        if (pipeline.Gateway.IsCapture)
            return true;
        if (!IpParser.HasValidChecksum(inner))
            return Refuse(outer, DropReason.Malformed);

        // RFC 5374 5.2: a preserved address must be the inner one.
        if (inner->Version == outer->Version && ((sa->Settings.PreserveSource && inner->Source != outer->Source)
            || (sa->Settings.PreserveDestination && inner->Destination != outer->Destination)))
            return Refuse(outer, DropReason.SelectorMismatch);
        return TryCombineEcn(IpHeader.TrafficClass(outer->Ip) & 3, payload) || Refuse(outer, DropReason.Ecn);
    }

    /// <summary>RFC 6040 4.2. False if the packet must be dropped in place of a mark.</summary>
    private static bool TryCombineEcn(int outer, byte* ip)
    {
        int inner = IpHeader.TrafficClass(ip) & 3;
        if (inner == NotEct)
            return outer != CongestionExperienced;
        if (outer == CongestionExperienced || (outer == Ect1 && inner == Ect0))
            IpHeader.SetEcn(ip, outer);
        return true;
    }

    /// <summary>RFC 4303 3.4.4.1: the IP headers move up to the payload.</summary>
    private static bool TryRestoreTransport(Packet* outer, byte* payload, int length, int nextHeader, Packet* inner)
    {
        int header = outer->PayloadOffset;
        byte* ip = payload - header;
        Wire.Copy(outer->Ip, ip, header);
        *IpHeader.ProtocolField(ip, header) = (byte)nextHeader;
        IpHeader.SetLength(ip, header + length);
        if (!IpParser.Parse(outer->Buffer, ip, header + length, outer->Version, outer->Port, inner))
            return false;
        inner->Traits |= outer->Traits & PacketTraits.Reassembled;
        if (inner->Has(PacketTraits.Fragment))
            return true;
        if (inner->Protocol == IpProtocol.Udp && inner->PayloadLength >= EspHeader.UdpLength)
            RemoveTfcPadding(inner);
        if (outer->Protocol == IpProtocol.Udp)
            RepairChecksum(inner);
        return true;
    }

    /// <summary>RFC 4303 2.7: UDP states its own length, so a peer may pad it in transport mode too.</summary>
    private static void RemoveTfcPadding(Packet* packet)
    {
        int length = Wire.Read16(packet->Payload + 4);
        if (length < EspHeader.UdpLength || length >= packet->PayloadLength)
            return;
        packet->Length = (ushort)(packet->PayloadOffset + length);
        IpHeader.SetLength(packet->Ip, packet->Length);
    }

    /// <summary>RFC 3948 3.1.2: a NAT may have changed the addresses that the checksum covers.</summary>
    private static void RepairChecksum(Packet* packet)
    {
        int length = packet->PayloadLength;
        bool hasChecksum = packet->Protocol switch
        {
            IpProtocol.Tcp => length >= 20,
            IpProtocol.Icmpv6 => length >= 4,
            IpProtocol.Udp => length >= 8 && *(ushort*)(packet->Payload + 6) != 0,
            _ => false,
        };
        if (hasChecksum)
            Checksum.SetPayload(packet->Ip, packet->Protocol, packet->Payload, length);
    }

    private bool Refuse(Packet* outer, DropReason reason)
    {
        pipeline.Drop(outer->Buffer, reason);
        return false;
    }
}

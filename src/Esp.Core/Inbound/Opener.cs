namespace Esp.Core;

/// <summary>After the cipher: commits authentic packets to their windows, and takes out what they carry.</summary>
internal sealed unsafe class Opener(Pipeline pipeline)
{
    private const int NotEct = 0, Ect1 = 1, Ect0 = 2, CongestionExperienced = 3;

    private readonly Packet* _inner = pipeline.Gateway.Heap.Allocate<Packet>(Burst.Size);

    public void Finish(Burst* burst)
    {
        Connection** connections = stackalloc Connection*[Burst.Size];
        Arrival* arrival = burst->Arrivals, end = arrival + burst->ArrivalCount;
        burst->ArrivalCount = 0;
        int count = 0;
        while (arrival < end)
        {
            // RFC 4303 3.4.4: nothing of a packet is used, and no window moves, before its ICV is known to be right.
            Sa* sa = arrival->Sa;
            if (!arrival->Job->Ok)
            {
                pipeline.Inbound.Reject(arrival->Outer, sa, arrival->Sequence, DropReason.Integrity);
                arrival++;
                continue;
            }
            SaState* state = sa->State;
            int run = RunLength(arrival, end), packets = 0, bytes = 0;
            uint fresh = state->Window.Commit(arrival->Sequence, run);
            for (Arrival* runEnd = arrival + run; arrival < runEnd; arrival++, fresh >>= 1)
            {
                if ((fresh & 1) == 0)
                {
                    pipeline.Inbound.Reject(arrival->Outer, sa, arrival->Sequence, DropReason.Replay);
                }
                else if (sa->Has(SaTraits.VolumeLimit) && state->HasUsed(sa->Settings.Hard, packets, bytes))
                {
                    pipeline.Drop(arrival->Outer->Buffer, DropReason.Expired);
                }
                else
                {
                    packets++;
                    if (TryUnwrap(arrival, _inner + count))
                    {
                        bytes += _inner[count].Length;
                        connections[count++] = sa->Connection;
                    }
                }
            }
            if (state->FailuresInARow != 0)
                state->FailuresInARow = 0;
            state->Count(packets, bytes, pipeline.IsShared);
        }
        pipeline.Counters->Decrypted += (uint)count;
        pipeline.Delivery.Deliver(_inner, connections, count);
    }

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
    private static bool IsPaddingValid(byte* padding, int length)
    {
        uint right = Vector128.Equals(Vector128.Load(padding),
            Vector128.Create((byte)1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16)).ExtractMostSignificantBits();
        return length <= 16 ? (~right & ((1u << length) - 1)) == 0 : IsLongPaddingValid(padding, length);
    }

    private static bool IsLongPaddingValid(byte* padding, int length)
    {
        int at = 0;
        while (at < length && padding[at] == at + 1)
            at++;
        return at == length;
    }

    /// <summary>False if the packet has been disposed of.</summary>
    [MethodImpl(AggressiveInlining)]
    private bool TryUnwrap(Arrival* arrival, Packet* inner)
    {
        Packet* outer = arrival->Outer;
        Sa* sa = arrival->Sa;
        byte* payload = arrival->Job->Esp + sa->HeaderLength, trailer = payload + arrival->Job->Length - 2;
        int padding = trailer[0], nextHeader = trailer[1], length = arrival->Job->Length - 2 - padding;
        if (length < 0 || !IsPaddingValid(payload + length, padding))
            return Refuse(outer, DropReason.Malformed);

        // Of the outer ECN values, only ECT(1) and CE can change the inner one.
        inner->Buffer = outer->Buffer;
        return (!sa->Has(SaTraits.Transport | SaTraits.Unusual) && (IpHeader.TrafficClass(outer->Ip) & Ect1) == 0
                && (nextHeader == IpProtocol.Ipv4
                    ? IpParser.TryParsePlain(payload, length, 4, false, outer->Port, inner)
                    : nextHeader == IpProtocol.Ipv6 && IpParser.TryParsePlain(payload, length, 6, false, outer->Port, inner)))
            || TryUnwrapAny(outer, sa, payload, length, nextHeader, inner);
    }

    [MethodImpl(NoInlining)]
    private bool TryUnwrapAny(Packet* outer, Sa* sa, byte* payload, int length, int nextHeader, Packet* inner)
    {
        if (nextHeader == IpProtocol.NoNextHeader)
        {
            // RFC 4303 2.6: a dummy is no error.
            pipeline.Counters->DummiesReceived++;
            pipeline.Release(outer->Buffer);
            return false;
        }
        if (sa->Has(SaTraits.Transport))
            return TryRestoreTransport(outer, payload, length, nextHeader, inner) || Refuse(outer, DropReason.Malformed);

        // The inner header's length leaves out any TFC padding (RFC 4303 2.7).
        if (nextHeader is not (IpProtocol.Ipv4 or IpProtocol.Ipv6)
            || !IpParser.Parse(outer->Buffer, payload, length, nextHeader == IpProtocol.Ipv4 ? 4 : 6, outer->Port, inner))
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
        if (outer->Protocol == IpProtocol.Udp && !inner->Has(PacketTraits.Fragment))
            RepairChecksum(inner);
        return true;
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
        if (hasChecksum && packet->Protocol == IpProtocol.Udp)
            length = Math.Clamp(Wire.Read16(packet->Payload + 4), 8, length);
        if (hasChecksum)
            Checksum.SetPayload(packet->Ip, packet->Protocol, packet->Payload, length);
    }

    private bool Refuse(Packet* outer, DropReason reason)
    {
        pipeline.Drop(outer->Buffer, reason);
        return false;
    }
}

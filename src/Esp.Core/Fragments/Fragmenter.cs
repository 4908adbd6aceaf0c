namespace Esp.Core;

/// <summary>Splits a packet that is larger than its link or path allows (RFC 791 3.2; RFC 8200 4.5).</summary>
internal static unsafe class Fragmenter
{
    private const int Ipv6FragmentHeader = 8;

    /// <summary>Sends the fragments, and frees the packet. Only for the stage that holds the transmit queue.</summary>
    public static void Split(Pipeline pipeline, Departure* departure)
    {
        Packet packet;
        int version = IpHeader.Version(departure->Ip);
        IpParser.Parse(departure->Buffer, departure->Ip, departure->Length, version, 0, &packet);
        int header = IpHeader.PerHopLength(packet), extra = version == 4 ? 0 : Ipv6FragmentHeader;
        int step = (departure->Finishing.SplitAt - header - extra) & ~7, total = packet.Length - header;
        FragmentInfo whole = version == 4 ? FragmentInfo.Of(packet) : new(pipeline.Ids->NextIpv6(), 0, false, 0, 0);
        if (step <= 0 || whole.Offset + total > ushort.MaxValue || packet.FragmentHeaderOffset != 0)
        {
            pipeline.Drop(packet.Buffer, DropReason.TooBig);
            return;
        }
        pipeline.Counters->Fragmented++;
        for (int at = 0; at < total; at += step)
        {
            int size = Math.Min(step, total - at), length = header + extra + size;
            Mbuf* buffer = pipeline.Allocate(length, out byte* ip);
            if (buffer == null)
                break;
            buffer->Mark = packet.Buffer->Mark;
            Wire.Copy(packet.Ip, ip, header);
            Wire.Copy(packet.Ip + header + at, ip + header + extra, size);
            FragmentInfo part = whole with { Offset = whole.Offset + at, HasMore = whole.HasMore || at + size < total };
            if (version == 4)
                MarkIpv4(ip, part);
            else
                MarkIpv6(ip, header, part);
            IpHeader.SetLength(ip, length);
            pipeline.Output.Send(buffer, ip, length, departure->Hop);
        }
        pipeline.Release(packet.Buffer);
    }

    private static void MarkIpv4(byte* ip, FragmentInfo part)
    {
        const int EndOfOptions = 0, NoOperation = 1, CopiedFlag = 0x80;
        Wire.Write16(ip + 6, (part.Offset / 8) | (part.HasMore ? 0x2000 : 0));

        // Later fragments keep only the options that ask to be copied.
        int end = IpHeader.Ipv4Length(ip);
        for (int at = 20; part.Offset != 0 && at + 1 < end && ip[at] != EndOfOptions;)
        {
            int length = ip[at] == NoOperation ? 1 : Math.Clamp(ip[at + 1], 2, end - at);
            if ((ip[at] & CopiedFlag) == 0)
                new Span<byte>(ip + at, length).Fill(NoOperation);
            at += length;
        }
    }

    private static void MarkIpv6(byte* ip, int headerLength, FragmentInfo part)
    {
        byte* next = IpHeader.ProtocolField(ip, headerLength), header = ip + headerLength;
        (header[0], header[1]) = (*next, 0);
        *next = IpProtocol.Fragment;
        Wire.Write16(header + 2, part.Offset | (part.HasMore ? 1 : 0));
        Wire.Write32(header + 4, part.Id);
    }
}

namespace Esp.Core;

/// <summary>Splits a packet that is larger than its link or path allows (RFC 791 3.2; RFC 8200 4.5).</summary>
internal unsafe ref struct Fragmenter
{
    private const int Ipv6FragmentHeader = 8;

    private readonly Pipeline _pipeline;
    private readonly Packet* _packet;
    private readonly FragmentInfo _whole;

    /// <summary>The packet's headers that each fragment repeats, and all that comes before a fragment's data.</summary>
    private readonly int _header, _dataAt;
    private readonly int _step;
    private int _at;

    /// <summary>
    /// IPv4 fragments keep the packet's identification. IPv6 ones get the given one, or a random one.
    /// </summary>
    public Fragmenter(Pipeline pipeline, Packet* packet, int mtu, uint? ipv6Id = null)
    {
        _pipeline = pipeline;
        _packet = packet;
        _header = IpHeader.PerHopLength(*packet);
        _dataAt = _header + (packet->Version == 4 ? 0 : Ipv6FragmentHeader);
        _step = (mtu - _dataAt) & ~7;
        _whole = packet->Version == 4
            ? FragmentInfo.Of(*packet)
            : new(ipv6Id ?? pipeline.Ids.NextIpv6(), 0, false, 0, 0);
    }

    /// <summary>Makes the next fragment in a new buffer. Call until it is false: the packet is freed then.</summary>
    public bool TryNext(Packet* fragment)
    {
        int total = _packet->Length - _header;
        if (_step <= 0 || _whole.Offset + total > ushort.MaxValue || _packet->HasFragmentHeader)
        {
            _pipeline.Drop(_packet->Buffer, DropReason.TooBig);
            return false;
        }
        _pipeline.Counters->Fragmented += _at == 0 ? 1u : 0;
        int size = Math.Min(_step, total - _at), length = _dataAt + size;
        byte* ip = null;
        Mbuf* buffer = size > 0 ? _pipeline.Allocate(length, out ip) : null;
        if (buffer == null)
        {
            _pipeline.Release(_packet->Buffer);
            return false;
        }
        buffer->Mark = _packet->Buffer->Mark;
        Wire.Copy(_packet->Ip, ip, _header);
        Wire.Copy(_packet->Ip + _header + _at, ip + _dataAt, size);
        FragmentInfo part =
            _whole with { Offset = _whole.Offset + _at, HasMore = _whole.HasMore || _at + size < total };
        _at += size;
        if (_packet->Version == 4)
            MarkIpv4(ip, part);
        else
            MarkIpv6(ip, _header, part);
        IpHeader.SetLength(ip, length);
        IpParser.Parse(buffer, ip, length, _packet->Version, _packet->Port, fragment);
        fragment->Inherit(*_packet);
        return true;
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

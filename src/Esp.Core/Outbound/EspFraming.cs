namespace Esp.Core;

/// <summary>Writes the headers and trailer around a payload (RFC 4303 2). The buffer has the room.</summary>
internal static unsafe class EspFraming
{
    /// <summary>Adds ESP's header and trailer, fills the cipher's job, and returns the length from SPI to ICV.</summary>
    [MethodImpl(AggressiveInlining)]
    public static int AddEsp(Sa* sa, byte* payload, int length, int nextHeader, ulong sequence, ulong iv, CipherJob* job)
    {
        // RFC 4303 2.4: padding counts up from 1. The store may overshoot into the ICV's place.
        int padded = (length + 2 + sa->PadMask) & ~sa->PadMask;
        Vector128.Create((byte)1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16).Store(payload + length);
        *(ushort*)(payload + padded - 2) = (ushort)((padded - 2 - length) | (nextHeader << 8));

        int header = sa->HeaderLength;
        byte* esp = payload - header;
        *(uint*)esp = sa->Spi;
        Wire.Write32(esp + 4, (uint)sequence);
        if (header > EspHeader.Length)
            Wire.Write64(esp + EspHeader.Length, iv);
        job->Key = sa->Key;
        job->Esp = esp;
        job->Length = padded;
        job->SequenceHigh = (uint)(sequence >> 32);
        return header + padded + sa->IcvLength;
    }

    /// <summary>Writes a tunnel's outer headers (RFC 4301 5.1.2), for an outer packet of the given length.</summary>
    /// <param name="sa">The SA.</param>
    /// <param name="ip">Where they start.</param>
    /// <param name="length">Of the outer packet.</param>
    /// <param name="inner">What the outer header may copy.</param>
    /// <param name="addresses">Source and destination.</param>
    /// <param name="ids">For an IPv4 header.</param>
    [MethodImpl(AggressiveInlining)]
    public static void AddOuter(Sa* sa, byte* ip, int length, InnerFields inner, Vector128<byte>* addresses, IpIds* ids)
    {
        uint trafficClass = (inner.TrafficClass & sa->TrafficClassMask) | sa->TrafficClassBits;
        uint protocol = IpProtocol.Esp;
        if (sa->Has(SaTraits.Udp))
        {
            protocol = IpProtocol.Udp;
            int udpAt = sa->OuterLength - EspHeader.UdpLength;
            EspHeader.WriteUdp(ip + udpAt, sa->UdpPorts, length - udpAt);
        }
        if (sa->Version == 4)
        {
            uint first = 0x45 | (trafficClass << 8) | ((uint)Wire.Swap16(length) << 16);
            uint second = Wire.Swap16(ids->NextIpv4()) | (((inner.Df & sa->DfMask) | sa->DfBits) << 16);
            uint third = IpHeader.DefaultTtl | (protocol << 8), source = *(uint*)addresses;
            uint destination = *(uint*)(addresses + 1);
            uint checksum = (ushort)~Checksum.Fold((ulong)first + second + third + source + destination);
            *(ulong*)ip = first | ((ulong)second << 32);
            *(ulong*)(ip + 8) = third | (checksum << 16) | ((ulong)source << 32);
            *(uint*)(ip + 16) = destination;
            return;
        }
        uint start = (6u << 28) | (trafficClass << 20) | (inner.FlowLabel & sa->FlowLabelMask) | sa->FlowLabelBits;
        Wire.Write64(ip, ((ulong)start << 32) | ((uint)(length - 40) << 16) | (protocol << 8) | IpHeader.DefaultTtl);
        addresses[0].Store(ip + 8);
        addresses[1].Store(ip + 24);
    }

    /// <summary>Over IPv6, UDP needs its checksum once the cipher has run.</summary>
    [MethodImpl(AggressiveInlining)]
    public static ushort UdpChecksumAt(Sa* sa, int ipHeaderLength) =>
        (ushort)(sa->Has(SaTraits.Udp) && sa->Version == 6 ? ipHeaderLength : 0);
}

/// <summary>The fields of an inner header that an outer one may copy.</summary>
/// <param name="TrafficClass">DSCP and ECN.</param>
/// <param name="Df">Byte 6 of an IPv4 header; IPv6 never allows fragments on the way.</param>
/// <param name="FlowLabel">In its low 20 bits.</param>
internal readonly record struct InnerFields(uint TrafficClass, uint Df, uint FlowLabel)
{
    [MethodImpl(AggressiveInlining)]
    public static unsafe InnerFields Of(byte* ip, int version) => version == 4
        ? new(ip[1], ip[6], 0)
        : new((Wire.Read32(ip) >> 20) & 0xFF, IpHeader.DontFragmentBit, Wire.Read32(ip));
}

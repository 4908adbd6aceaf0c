using System.Buffers.Binary;

namespace Esp.Core;

/// <summary>Writes the headers and trailer around a payload (RFC 4303 2). The buffer has the room.</summary>
internal static unsafe class EspFraming
{
    /// <summary>Among the first eight bytes of an IPv4 header.</summary>
    private const ulong Df = (ulong)IpHeader.DontFragmentBit << 48;

    /// <summary>RFC 4303 2.4: padding counts up from 1.</summary>
    public static Vector128<byte> Padding => Vector128.CreateSequence((byte)1, (byte)1);

    /// <summary>
    /// Adds ESP's header and trailer, fills the cipher's job, and returns the length from SPI to ICV.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static int AddEsp(Sa* sa, byte* payload, int length, int nextHeader, ulong sequence, ulong iv,
        CipherJob* job)
    {
        // The store of the padding may overshoot into the ICV's place.
        nint padded = (length + 2 + sa->PadMask) & ~sa->PadMask, header = sa->HeaderLength;
        byte* esp = payload - header;
        Padding.Store(payload + (uint)length);
        *(ushort*)(payload + padded - 2) = (ushort)((int)padded - length + ((nextHeader << 8) - 2));
        *(uint*)esp = sa->Spi;
        Wire.Write32(esp + 4, (uint)sequence);
        if (header > EspHeader.Length)
            Wire.Write64(esp + EspHeader.Length, iv);
        job->Key = sa->Key;
        job->Esp = esp;
        job->Length = (int)padded;
        job->SequenceHigh = (uint)(sequence >> 32);
        return (int)(header + padded) + sa->IcvLength;
    }

    /// <summary>
    /// Works out the fixed parts of a tunnel's outer header (RFC 4301 5.1.2). ECN is copied, as in the normal mode of
    /// RFC 6040 4.1. An SA that sends dummies copies nothing, because a copied bit would show a packet to be real. For
    /// IPv4 the bits lie as in memory; for IPv6 they are its first word, as a number.
    /// </summary>
    public static void PrepareOuter(Sa* sa)
    {
        ref readonly SaSettings settings = ref sa->Settings;
        ulong copiedClass = settings.Dscp is null ? 0xFFu : 0x03u, fixedClass = (ulong)(settings.Dscp ?? 0) << 2;
        ulong mayCopy = settings.Tfc.IsPaced ? 0 : ulong.MaxValue;
        sa->IdOffset = IpIds.OffsetFor(settings.Spi);
        if (sa->Version == 6)
        {
            sa->CopiedBits = mayCopy & ((copiedClass << 20) | (settings.FlowLabel is null ? 0xFFFFFu : 0));
            sa->FixedBits = (6u << 28) | (fixedClass << 20) | (uint)(settings.FlowLabel ?? 0);
            return;
        }

        // At a constant rate, a router's fragments would double the packets, so the path's MTU must be found.
        bool setsDf = settings.Df == DontFragment.Set
            || (settings.Df == DontFragment.Copy && settings.Tfc.PacketsPerSecond > 0);
        sa->CopiedBits = mayCopy & ((copiedClass << 8) | (settings.Df == DontFragment.Copy ? Df : 0));
        sa->FixedBits = 0x45 | (fixedClass << 8) | (setsDf ? Df : 0);
        sa->HeaderSum = Checksum.Fold(
            (ulong)TtlAndProtocol(sa) + sa->Source.AsUInt32().ToScalar() + sa->Destination.AsUInt32().ToScalar());
    }

    /// <summary>Writes the outer IPv4 header, and any UDP header, of a packet of the given length.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void AddOuterIpv4(Sa* sa, byte* ip, int length, byte* inner, int innerVersion, uint id)
    {
        // No router may fragment IPv6, so its outer header copies a DF bit that is set.
        ulong copied = innerVersion == 4 ? *(ulong*)inner : Df | ((uint)Wire.Read16(inner) << 4);
        ulong lengthAndId = BinaryPrimitives.ReverseEndianness((((ulong)(uint)length << 16) | (ushort)id) << 16);
        ulong first = (copied & sa->CopiedBits) | sa->FixedBits | lengthAndId;
        *(ulong*)ip = first;
        *(ushort*)(ip + 8) = (ushort)TtlAndProtocol(sa);
        *(ushort*)(ip + 10) = (ushort)~Checksum.Fold((uint)first + (first >> 32) + sa->HeaderSum);
        *(uint*)(ip + 12) = *(uint*)&sa->Source;
        *(uint*)(ip + 16) = *(uint*)&sa->Destination;
        if (sa->UdpLength != 0)
            EspHeader.WriteUdp(ip + 20, sa->UdpPorts, length - 20);
    }

    /// <summary>Writes the outer IPv6 header, and any UDP header but for its checksum.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void AddOuterIpv6(Sa* sa, byte* ip, int length, byte* inner, int innerVersion)
    {
        ulong copied = innerVersion == 4 ? (uint)inner[1] << 20 : Wire.Read32(inner);
        Wire.Write64(ip, (((copied & sa->CopiedBits) | sa->FixedBits) << 32)
            | (uint)(((length - 40) << 16) | (sa->Protocol << 8) | IpHeader.DefaultTtl));
        sa->Source.Store(ip + 8);
        sa->Destination.Store(ip + 24);
        if (sa->UdpLength != 0)
            EspHeader.WriteUdp(ip + 40, sa->UdpPorts, length - 40);
    }

    /// <summary>
    /// Gives a transport-mode packet the class, flow label, identification, DF and TTL that the SA's dummies have. An
    /// IPv4 checksum is left to the caller.
    /// </summary>
    public static void DisguiseHeader(Sa* sa, byte* ip, uint id)
    {
        if (sa->Version == 6)
        {
            Wire.Write32(ip, (uint)sa->FixedBits);
            ip[7] = IpHeader.DefaultTtl;
            return;
        }
        *(ulong*)ip = (sa->FixedBits & ~0xFFUL) | ip[0];
        Wire.Write16(ip + 4, (ushort)id);
        ip[8] = IpHeader.DefaultTtl;
    }

    [MethodImpl(AggressiveInlining)]
    private static uint TtlAndProtocol(Sa* sa) => IpHeader.DefaultTtl | ((uint)sa->Protocol << 8);
}

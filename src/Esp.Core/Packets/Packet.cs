using System.Diagnostics.CodeAnalysis;

namespace Esp.Core;

/// <summary>What keeps a packet off the fast path.</summary>
[Flags]
internal enum PacketTraits : byte
{
    None = 0,

    /// <summary>Part of a datagram. Until it is <see cref="Vetted"/>, its ports are not known.</summary>
    Fragment = 1,

    /// <summary>A fragment of a datagram that came whole and without overlaps; it has the first one's ports.</summary>
    Vetted = 2,

    /// <summary>Put together here, so it may be split again.</summary>
    Reassembled = 4,

    /// <summary>Made here, or read from a file: its TTL stays, and no ICMP error reports on it.</summary>
    Own = 8,

    /// <summary>It came out of a tunnel, and so it is <see cref="Confined"/> too.</summary>
    Decrypted = 16,

    /// <summary>It has waited for its turn on a constant-rate SA.</summary>
    Paced = 32,

    /// <summary>It needs a closer look for a TTL under 2, a TCP SYN, a group address or an ICMP error.</summary>
    Unusual = 64,

    /// <summary>
    /// It holds a connection's protected data. It may leave the protected side by that connection, and in no other way.
    /// </summary>
    Confined = 128,
}

/// <summary>An IP packet in a buffer, with what the parser found in its headers.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal unsafe struct Packet
{
    /// <summary>In the form of <see cref="Address.Bytes"/>.</summary>
    public Vector128<byte> Source, Destination;
    public Mbuf* Buffer;
    public byte* Ip;
    public ushort Length;

    /// <summary>Where <see cref="Protocol"/> starts; in a later fragment, where its data starts.</summary>
    public ushort PayloadOffset;
    public byte Version;
    public byte Protocol;
    public PacketTraits Traits;

    /// <summary>The port that it came in by.</summary>
    public byte Port;

    /// <summary>Where its fragment header starts. Valid only for IPv6 with extension headers.</summary>
    public ushort FragmentHeaderOffset;

    /// <summary>Of a vetted fragment: the first four bytes of the datagram's payload.</summary>
    public uint VettedPayload;

    /// <summary>The <see cref="Connection.Serial"/> of the connection that it is confined to; otherwise 0.</summary>
    public readonly ulong ConfinedTo => Has(PacketTraits.Confined) ? Buffer->Connection : 0;

    /// <summary>The fields from <see cref="Length"/> to <see cref="Port"/>, for one store to fill.</summary>
    [UnscopedRef]
    public ref ulong Summary => ref Unsafe.As<ushort, ulong>(ref Length);

    public readonly Address SourceAddress => new(Source, Version);

    public readonly Address DestinationAddress => new(Destination, Version);

    public readonly byte* Payload => Ip + PayloadOffset;

    public readonly int PayloadLength => Length - PayloadOffset;

    public readonly int Ttl => Version == 4 ? Ip[8] : Ip[7];

    public readonly bool IsIcmp => Protocol == IpProtocol.IcmpOf(Version);

    public readonly bool HasFragmentHeader => Version == 6 && PayloadOffset > 40 && FragmentHeaderOffset != 0;

    public readonly bool IsUnvettedFragment =>
        (Traits & (PacketTraits.Fragment | PacketTraits.Vetted)) == PacketTraits.Fragment;

    /// <summary>Whether the gateway may split it (RFC 791; RFC 8200 5).</summary>
    public readonly bool MayFragment => Has(PacketTraits.Reassembled | PacketTraits.Own)
        || (Version == 4 && (Ip[6] & IpHeader.DontFragmentBit) == 0);

    /// <summary>Whether it has any of <paramref name="traits"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool Has(PacketTraits traits) => (Traits & traits) != 0;

    public void Confine(ulong connection)
    {
        Traits |= PacketTraits.Confined;
        Buffer->Connection = connection;
    }

    /// <summary>
    /// Takes over where its data came from. Call for each packet that is cut or joined from another, before that one is
    /// freed.
    /// </summary>
    public void Inherit(in Packet source)
    {
        Traits |= source.Traits & (PacketTraits.Own | PacketTraits.Decrypted);
        if (source.Has(PacketTraits.Confined))
            Confine(source.ConfinedTo);
    }

    /// <summary>
    /// Lets a fragment show the protocol and ports of its datagram's first fragment, or of the whole.
    /// </summary>
    public void Vet(in Packet first)
    {
        VettedPayload = first.Has(PacketTraits.Vetted) ? first.VettedPayload : Wire.Read32(first.Payload);
        Protocol = first.Protocol;
        Traits |= PacketTraits.Vetted;
    }

    /// <summary>
    /// The values that policies select by: ports, or twice the message type and code (RFC 4301 4.4.1.1). False where
    /// the packet shows none.
    /// </summary>
    public readonly bool TryGetPorts(out int source, out int destination)
    {
        source = destination = 0;
        if (!Has(PacketTraits.Vetted) && (Has(PacketTraits.Fragment) || PayloadLength < 4))
            return false;
        uint start = Has(PacketTraits.Vetted) ? VettedPayload : Wire.Read32(Payload);
        switch (Protocol)
        {
            case IpProtocol.Tcp or IpProtocol.Udp or IpProtocol.Sctp or IpProtocol.Dccp or IpProtocol.UdpLite:
                (source, destination) = ((int)(start >> 16), (ushort)start);
                return true;
            case IpProtocol.Icmp or IpProtocol.Icmpv6:
                source = destination = (int)(start >> 16);
                return true;
            case IpProtocol.Mobility:
                source = destination = (int)(start & 0xFF00);
                return true;
            default:
                return false;
        }
    }
}

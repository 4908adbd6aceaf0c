namespace Esp.Core;

/// <summary>What ICMP (RFC 792) and ICMPv6 (RFC 4443) have in common.</summary>
internal static unsafe class Icmp
{
    public const int HeaderLength = 8;

    public static byte EchoRequest(int version) => (byte)(version == 4 ? 8 : 128);

    public static byte EchoReply(int version) => (byte)(version == 4 ? 0 : 129);

    /// <summary>Type × 256 + code.</summary>
    public static int TimeExceeded(int version) => version == 4 ? 11 << 8 : 3 << 8;

    /// <summary>Type × 256 + code.</summary>
    public static int TooBig(int version) => version == 4 ? (3 << 8) | 4 : 2 << 8;

    /// <summary>For a whole packet or a first fragment.</summary>
    public static bool IsError(Packet* packet) => packet->IsIcmp && packet->PayloadLength > 0
        && (packet->Version == 4 ? *packet->Payload is 3 or 4 or 5 or 11 or 12 : *packet->Payload < 128);

    /// <summary>Whether only a fragment's whole datagram can show that it quotes no other packet.</summary>
    public static bool MayBeFragmentOfError(Packet* packet)
    {
        if (!packet->IsUnvettedFragment)
            return false;
        int next = packet->Version == 4 ? packet->Protocol : packet->Ip[packet->FragmentHeaderOffset];
        return next == IpProtocol.IcmpOf(packet->Version) || (packet->Version == 6 && IpParser.IsExtension(next));
    }

    /// <summary>
    /// Parses the packet that an error is about. An honest error is addressed to that packet's source.
    /// </summary>
    public static bool TryReadQuote(Packet* packet, Packet* quoted) => !packet->Has(PacketTraits.Fragment)
        && IsError(packet)
        && IpParser.ParseQuoted(packet->Payload + HeaderLength, packet->PayloadLength - HeaderLength, packet->Version,
            quoted);

    /// <summary>Leaves an error only the IP headers and the eight bytes after them that RFC 792 asks for.</summary>
    public static void CutQuote(Packet* error)
    {
        Packet quoted;
        TryReadQuote(error, &quoted);
        int kept = quoted.Has(PacketTraits.Fragment) ? IpHeader.PlainLength(error->Version) : quoted.PayloadOffset + 8;
        int length = Math.Min(error->PayloadLength, HeaderLength + kept);
        error->Length = (ushort)(error->PayloadOffset + length);

        // RFC 4884 4: this byte is the length of a quote that extensions follow, in the types that may have them.
        byte* icmp = error->Payload;
        if (error->Version == 4 ? *icmp is 3 or 11 or 12 : *icmp is 1 or 3)
            icmp[error->Version == 4 ? 5 : 4] = 0;
        IpHeader.SetLength(error->Ip, error->Length);
        Checksum.SetPayload(error->Ip, error->Protocol, icmp, length);
    }

    /// <summary>
    /// Sends an answer the way that its cause came: by the same connection, or to the same neighbour.
    /// </summary>
    public static void SendBack(Pipeline pipeline, Packet* cause, Mac sender, Mbuf* buffer, byte* ip, int length)
    {
        if (cause->Has(PacketTraits.Decrypted))
        {
            Packet answer;
            IpParser.Parse(buffer, ip, length, cause->Version, cause->Port, &answer);
            answer.Traits = PacketTraits.Own;
            answer.Confine(cause->ConfinedTo);
            pipeline.Defer(ChoreKind.Answer, answer);
        }
        else if (sender.IsMulticast)
        {
            pipeline.Drop(buffer, DropReason.Martian);
        }
        else
        {
            pipeline.Burst->Depart(buffer, ip, length, NextHop.To(cause->Port, sender),
                Finishing.ToFit(length, pipeline.Gateway.Ports[cause->Port]->Mtu));
        }
    }
}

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

    /// <summary>Parses the packet that an error is about, which the error's receiver must have sent.</summary>
    public static bool TryReadQuote(Packet* packet, Packet* quoted) => !packet->Has(PacketTraits.Fragment)
        && IsError(packet)
        && IpParser.ParseQuoted(packet->Payload + HeaderLength, packet->PayloadLength - HeaderLength, packet->Version,
            quoted)
        && quoted->Source == packet->Destination;

    /// <summary>Describes a reply to the packet that an error is about, for a policy lookup.</summary>
    public static bool TryReverseQuote(Packet* packet, Packet* reversed)
    {
        if (!TryReadQuote(packet, reversed))
            return false;
        if (reversed->TryGetPorts(out int source, out int destination))
        {
            reversed->VettedPayload = (uint)((destination << 16) | source);
            reversed->Traits = PacketTraits.Vetted;
        }
        (reversed->Source, reversed->Destination) = (reversed->Destination, reversed->Source);
        return true;
    }

    /// <summary>
    /// Sends an answer the way that its cause came: into a tunnel by policy, or to the same neighbour.
    /// </summary>
    public static void SendBack(Pipeline pipeline, Packet* cause, Mac sender, Mbuf* buffer, byte* ip, int length)
    {
        if (cause->Has(PacketTraits.Decrypted))
        {
            Packet answer;
            IpParser.Parse(buffer, ip, length, cause->Version, cause->Port, &answer);
            answer.Traits = PacketTraits.Own | PacketTraits.Decrypted;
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

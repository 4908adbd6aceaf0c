using System.Buffers.Binary;

namespace Esp.Core;

/// <summary>A packet as a probe sees it at one place.</summary>
internal unsafe struct Sighting
{
    public Packet Packet;
    public Flow Flow;

    /// <summary>Null where they are not known.</summary>
    public Sa* Sa;
    public Connection* Connection;

    public static Sighting Of(Pipeline pipeline, Packet* packet, Sa* sa, Connection* connection)
    {
        Sighting seen = new() { Packet = *packet, Sa = sa, Connection = connection };
        bool hasPorts = packet->TryGetPorts(out int source, out int destination);
        bool isEsp = !packet->Has(PacketTraits.Fragment) && pipeline.Inbound.IsEsp(packet)
            && EspHeader.Spi(packet) != 0;
        seen.Flow = new()
        {
            Source = packet->SourceAddress,
            Destination = packet->DestinationAddress,
            Protocol = packet->Protocol,
            HasPorts = hasPorts,
            IsFragment = packet->Has(PacketTraits.Fragment),
            SourcePort = (ushort)source,
            DestinationPort = (ushort)destination,
            Spi = isEsp ? BinaryPrimitives.ReverseEndianness(EspHeader.Spi(packet)) : 0,
            Sequence = isEsp ? Wire.Read32(EspHeader.Start(packet) + 4) : 0,
            Length = packet->Length,
        };
        return seen;
    }

    /// <summary>Of a frame that nothing has checked yet.</summary>
    public static Sighting Of(Pipeline pipeline, Mbuf* frame, int port)
    {
        int header = (int)pipeline.Gateway.Ports[port]->HeaderLength, available = frame->DataLength - header;
        byte* ip = frame->Data + header;
        int version = available <= 0 ? 0 : *(ushort*)(ip - 2) switch
        {
            EtherType.Ipv4 => 4,
            EtherType.Ipv6 => 6,
            _ => 0,
        };
        Packet packet;
        return version != 0 && IpParser.Parse(frame, ip, available, version, port, &packet)
            ? Of(pipeline, &packet, null, null)
            : new() { Flow = new() { Length = frame->DataLength } };
    }

    /// <summary>Looks up whose a frame is, if the filter asks.</summary>
    /// <param name="direction">Whether it comes in by its port, or goes out.</param>
    public bool FrameMatches(in ProbeSpec spec, Pipeline pipeline, Direction direction)
    {
        if (Packet.Version == 0 || (spec.Connection[0] == 0 && spec.Spi is null))
            return Matches(spec);
        Packet packet = Packet;
        Gateway gateway = pipeline.Gateway;
        View view = pipeline.Burst->View;
        bool isOnWire = gateway.Ports[packet.Port]->Side == Side.Unprotected;
        if (isOnWire && Flow.Spi != 0)
        {
            Sa = direction == Direction.In
                ? gateway.Sas.Index.FindInbound(&packet, EspHeader.Spi(&packet), view)
                : gateway.Sas.Index.FindSender(&packet, EspHeader.Spi(&packet), view);
            Connection = Sa == null ? null : Sa->Connection;
            return Matches(spec);
        }
        bool isOutbound = isOnWire == (direction == Direction.Out);
        Rule* rule = gateway.Policies.Classifier.Classify(&packet, isOutbound ? Direction.Out : Direction.In, view);
        Connection = rule == null ? null : rule->Connection;
        Sa = Connection != null && isOutbound ? Connection->Choose(view, pipeline.Burst->Now) : null;
        return Matches(spec);
    }

    public readonly bool Matches(in ProbeSpec spec) =>
        (spec.Source is not { } source || source.Contains(Flow.Source))
        && (spec.Destination is not { } destination || destination.Contains(Flow.Destination))
        && (spec.Either is not { } either || either.Contains(Flow.Source) || either.Contains(Flow.Destination))
        && (spec.Protocol is not { } protocol || (!Flow.Source.IsNone && Flow.Protocol == protocol)
            || (protocol == IpProtocol.Esp && Flow.Spi != 0))
        && (spec.SourcePort is not { } from || (HasTransportPorts && Flow.SourcePort == from))
        && (spec.DestinationPort is not { } to || (HasTransportPorts && Flow.DestinationPort == to))
        && (spec.Spi is not { } spi || Flow.Spi == spi || (Sa != null && Sa->Settings.Spi == spi))
        && (spec.Connection[0] == 0 || (Connection != null && Connection->Entry.Id.CompareTo(spec.Connection) == 0));

    private readonly bool HasTransportPorts => Flow.HasPorts && !Packet.IsIcmp;
}

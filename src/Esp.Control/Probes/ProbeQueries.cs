using System.ComponentModel;
using System.Text.Json;

namespace Esp.Control;

/// <summary>Describes the parameters that a trace and a capture share. <see cref="ProbeQueries"/> reads them.</summary>
internal sealed class FilterQuery
{
    [Description("An address or a prefix.")]
    public string? Source { get; set; }

    [Description("An address or a prefix.")]
    public string? Destination { get; set; }

    [Description("An address or a prefix, at either end.")]
    public string? Address { get; set; }

    [Description("A name or a number.")]
    public string? Protocol { get; set; }

    public string? SourcePort { get; set; }

    public string? DestinationPort { get; set; }

    [Description("Of the ESP packet, or of the SA that a clear packet takes.")]
    public string? Spi { get; set; }

    public string? Connection { get; set; }

    [Description("The gateway's port, by name.")]
    public string? Port { get; set; }

    [Description("The most packets.")]
    public string? Count { get; set; }

    [Description("The longest time.")]
    public string? Seconds { get; set; }
}

/// <param name="Patience">Null for no limit.</param>
internal sealed record ProbeOrder(ProbeSpec Spec, int? Count, TimeSpan? Patience, bool OnlyDropped);

/// <summary>Reads query parameters by the rules of a body, so that a mistyped filter is an error.</summary>
internal static class ProbeQueries
{
    public const int DefaultTraceCount = 10, MaxTraceCount = 100_000;

    private static readonly string[] Shared = ["source", "destination", "address", "protocol", "sourcePort",
        "destinationPort", "spi", "connection", "port", "count", "seconds"];

    public static ProbeOrder ReadProbe(HttpRequest request, ProbeKind kind, IReadOnlyList<Port> ports)
    {
        using Document document = AsDocument(request);
        bool isTrace = kind == ProbeKind.Trace;
        Members query = document.Root!.Object(isTrace ? [.. Shared, "dropped"] : [.. Shared, "side", "snapLength"]);
        var spec = new ProbeSpec
        {
            Kind = kind,
            Source = query["source"]?.Network(),
            Destination = query["destination"]?.Network(),
            Either = query["address"]?.Network(),
            Protocol = Protocols.Read(query["protocol"]),
            SourcePort = (ushort?)query["sourcePort"]?.Integer(0, ushort.MaxValue),
            DestinationPort = (ushort?)query["destinationPort"]?.Integer(0, ushort.MaxValue),
            Spi = (uint?)query["spi"]?.Unsigned(1, uint.MaxValue),
            Connection = new(query["connection"]?.Id() ?? ""),
            Port = query["port"] is not { } name ? null : ports.FirstOrDefault(port => name.Is(port.Name))?.Index
                ?? name.Refuse<int>($"must be one of {string.Join(", ", ports.Select(port => port.Name))}"),
        };
        int? count = query["count"]?.Integer(1, isTrace ? MaxTraceCount : int.MaxValue);
        int? seconds = query["seconds"]?.Integer(1, 1_000_000);
        bool onlyDropped = false;
        if (isTrace)
        {
            count ??= DefaultTraceCount;
            onlyDropped = query["dropped"] is { } dropped && (dropped.Is("true")
                || (!dropped.Is("false") && (dropped.Refuse<bool>("must be true or false") ?? false)));
        }
        else
        {
            spec.Side = Words.CaptureSides.Read(query["side"]) ?? CaptureSide.Both;
            spec.SnapLength = query["snapLength"]?.Integer(1, ushort.MaxValue) ?? ushort.MaxValue;
            if (spec.Port is not null)
                query["side"]?.Refuse("cannot go with a port, which names the one place to look");
        }
        document.RefuseIfFaulty(StatusCodes.Status400BadRequest);
        spec.Count = onlyDropped ? 0 : count ?? 0;
        return new(spec, count, seconds is null ? null : TimeSpan.FromSeconds(seconds.Value), onlyDropped);
    }

    /// <summary>Without a protocol the packet is a ping, or TCP if it has ports.</summary>
    public static Question ReadQuestion(HttpRequest request)
    {
        const int Tcp = 6, UsualSourcePort = 49152;
        using Document document = AsDocument(request);
        Members query =
            document.Root!.Object("source", "destination", "protocol", "sourcePort", "destinationPort", "direction");
        Address? source = query.Required("source")?.Address(), destination = query.Required("destination")?.Address();
        int? from = query["sourcePort"]?.Integer(0, ushort.MaxValue);
        int? to = query["destinationPort"]?.Integer(0, ushort.MaxValue);
        (byte icmp, int echo) = source?.Version == 6 ? ((byte)58, 128 << 8) : ((byte)1, 8 << 8);
        byte protocol = Protocols.Read(query["protocol"]) ?? ((from ?? to) is null ? icmp : (byte)Tcp);
        Direction? direction = Words.Directions.Read(query["direction"]);
        if (source is not null && destination is not null && source.Value.Version != destination.Value.Version)
            query.Refuse("destination", "must be of the same IP version as the source");
        if ((from ?? to) is not null && !Protocols.HasPorts(protocol))
            query.Refuse("protocol", "has no ports");
        document.RefuseIfFaulty(StatusCodes.Status400BadRequest);
        return new(new Flow
        {
            Source = source!.Value,
            Destination = destination!.Value,
            Protocol = protocol,
            HasPorts = protocol == icmp || Protocols.HasPorts(protocol),
            SourcePort = (ushort)(protocol == icmp ? echo : from ?? UsualSourcePort),
            DestinationPort = (ushort)(protocol == icmp ? echo : to ?? UsualSourcePort),
        }, direction);
    }

    private static Document AsDocument(HttpRequest request) => new(JsonSerializer.SerializeToUtf8Bytes(
        request.Query.ToDictionary(parameter => parameter.Key, parameter => parameter.Value.ToString())));
}

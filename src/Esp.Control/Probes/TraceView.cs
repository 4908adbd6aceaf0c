using System.ComponentModel;

namespace Esp.Control;

internal enum Fate { Sent, Dropped, Consumed, Waiting }

[Description("A packet's way through the gateway.")]
internal sealed record TraceView(
    [property: Description("When it came. Absent in an explanation.")] string? Time,
    Fate Verdict,
    [property: Description("The drop reason.")] string? Reason,
    IReadOnlyList<StepView> Steps)
{
    public static TraceView From(List<TraceStep> steps, IReadOnlyList<Port> ports)
    {
        // A packet that moves to new buffers leaves its old one behind, and one that waited is routed twice.
        List<StepView> views = [.. steps.Where((step, i) => step.Kind != Happening.Consumed || i == steps.Count - 1)
            .Select(step => StepView.From(step, ports))];
        views = [.. views.Where((view, i) => view.Step != Happening.Route || views.IndexOf(view) == i)];
        Fate verdict = steps[^1].Kind switch
        {
            Happening.Sent => Fate.Sent,
            Happening.Dropped => Fate.Dropped,
            Happening.Consumed => Fate.Consumed,
            _ => Fate.Waiting,
        };
        return new(steps[0].UnixNanoseconds == 0 ? null : Output.Time(steps[0].UnixNanoseconds), verdict,
            views[^1].Reason, views);
    }
}

internal sealed record StepView(Happening Step, [property: Description("The step in words.")] string Detail)
{
    [Description("Of the SA, policy or route. Absent if there is none, and for a port's own network.")]
    public string? Id { get; init; }

    public string? Connection { get; init; }

    public PolicyAction? Action { get; init; }

    public string? Port { get; init; }

    [Description("The next hop's address.")]
    public string? Via { get; init; }

    public FlowView? Packet { get; init; }

    public string? Reason { get; init; }

    public static StepView From(in TraceStep step, IReadOnlyList<Port> ports)
    {
        bool hasPort = step.Kind is Happening.Received or Happening.Sent or Happening.WaitsForNeighbor
            || step is { Kind: Happening.Route, IsFound: true };
        FlowView? packet = step.Flow.Length == 0 ? null : FlowView.From(step.Flow);
        return new(step.Kind, Describe(step, ports[step.Port].Name, packet))
        {
            Id = Output.Name(step.Id),
            Connection = Output.Name(step.Connection),
            Action = step is { Kind: Happening.Policy, IsFound: true } ? step.Action : null,
            Port = hasPort ? ports[step.Port].Name : null,
            Via = Output.Address(step.Via),
            Packet = packet,
            Reason = step.Kind == Happening.Dropped ? DropInfo.All[(int)step.Reason].Name : null,
        };
    }

    private static string Describe(in TraceStep step, string port, FlowView? packet)
    {
        string way = step.Direction == Direction.In ? "inbound" : "outbound";
        return step switch
        {
            { Kind: Happening.Received } => $"on {port}: {packet}",
            { Kind: Happening.Decrypted } => $"{packet}",
            { Kind: Happening.Policy, IsFound: false } => $"none matches it {way}",
            { Kind: Happening.Policy, Action: PolicyAction.Discard } when IkeNames.IsHold($"{step.Id}") =>
                $"{step.Id}: discard, {way}, held because IKE had a policy for this traffic and has none now; "
                + "esp hold release opens it",
            { Kind: Happening.Policy } => $"{step.Id}: {Words.Actions[step.Action]}, {way}"
                + (step.Action == PolicyAction.Protect ? $", connection {step.Connection}" : ""),
            { Kind: Happening.Sa, IsFound: false } => $"no {way} SA is there for it",
            { Kind: Happening.Sa } => $"{step.Id}: {way}, SPI {Output.Spi(step.Flow.Spi)}, "
                + (step.Direction == Direction.Out ? $"to {step.Flow.Destination}" : $"connection {step.Connection}")
                + $", {Words.Conditions[step.Condition]}",
            { Kind: Happening.Route, IsFound: false } => $"none to {step.Flow.Destination} on the "
                + $"{(step.Direction == Direction.In ? "protected" : "unprotected")} side",
            { Kind: Happening.Route } => $"{step.To} {(step.Via.IsNone ? "directly" : $"via {step.Via}")} on {port}",
            { Kind: Happening.Local } => "it is for the gateway itself",
            { Kind: Happening.WaitsForNeighbor } => $"the MAC address of {step.Via} on {port} is not known yet",
            { Kind: Happening.WaitsForFragments } => "the rest of its datagram must come first",
            { Kind: Happening.WaitsForRate } => "its SA sends at a constant rate",
            { Kind: Happening.Sent } => $"on {port} to {step.Mac}{(packet is null ? "" : $": {packet}")}",
            { Kind: Happening.Dropped } =>
                $"{DropInfo.All[(int)step.Reason].Name}: {DropInfo.All[(int)step.Reason].Description}",
            _ => "it ends in the gateway",
        };
    }
}

[Description("What a packet's headers show. A frame that holds no IP packet has only a length.")]
internal sealed record FlowView(string? Source, string? Destination, int? Protocol, int? SourcePort,
    int? DestinationPort, int? IcmpType, string? Spi, uint? Sequence, bool? Fragment, int Length)
{
    public static FlowView From(in Flow flow)
    {
        bool hasPorts = flow.HasPorts && Protocols.HasPorts(flow.Protocol);
        return new(Output.Address(flow.Source), Output.Address(flow.Destination),
            flow.Source.IsNone ? null : flow.Protocol, hasPorts ? flow.SourcePort : null,
            hasPorts ? flow.DestinationPort : null, flow.HasPorts && !hasPorts ? flow.SourcePort >> 8 : null,
            flow.Spi == 0 ? null : Output.Spi(flow.Spi), flow.Spi == 0 ? null : flow.Sequence,
            flow.IsFragment ? true : null, flow.Length);
    }

    public override string ToString() => Protocol is not { } protocol ? $"not IP, {Length} bytes"
        : $"{Source} > {Destination} {Protocols.NameOf((byte)protocol) ?? $"protocol {protocol}"}"
            + (SourcePort is null ? "" : $" {SourcePort} > {DestinationPort}")
            + (IcmpType is null ? "" : $" type {IcmpType}") + (Spi is null ? "" : $" {Spi} #{Sequence}")
            + (Fragment is null ? "" : " fragment") + $", {Length} bytes";
}

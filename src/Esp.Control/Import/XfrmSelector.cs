namespace Esp.Control;

/// <summary>The packets of one direction that a policy or a state is for. Null stands for any.</summary>
internal readonly record struct XfrmSelector(Prefix Source, Prefix Destination)
{
    public byte? Protocol { get; init; }

    public ushort? SourcePort { get; init; }

    public ushort? DestinationPort { get; init; }

    public byte? Type { get; init; }

    public byte? Code { get; init; }

    /// <summary>The packets that go the other way.</summary>
    public XfrmSelector Reversed => this with
    {
        Source = Destination,
        Destination = Source,
        SourcePort = DestinationPort,
        DestinationPort = SourcePort,
    };

    public bool Covers(XfrmSelector other) => Overlap(other) == other;

    /// <summary>The packets that both select; null if there are none.</summary>
    public XfrmSelector? Overlap(XfrmSelector other) =>
        Narrower(Destination, other.Destination) is { } destination && Narrower(Source, other.Source) is { } source
        && Agree(Protocol, other.Protocol) && Agree(Type, other.Type) && Agree(Code, other.Code)
        && Agree(SourcePort, other.SourcePort) && Agree(DestinationPort, other.DestinationPort)
            ? new XfrmSelector(source, destination)
            {
                Protocol = Protocol ?? other.Protocol,
                SourcePort = SourcePort ?? other.SourcePort,
                DestinationPort = DestinationPort ?? other.DestinationPort,
                Type = Type ?? other.Type,
                Code = Code ?? other.Code,
            }
            : null;

    public override string ToString() => $"from {Source}{Part("port", SourcePort)} to {Destination}"
        + Part("port", DestinationPort) + (Protocol is { } number ? $" ({Protocols.NameOf(number) ?? $"{number}"}" : "")
        + Part("type", Type) + Part("code", Code) + (Protocol is null ? "" : ")");

    private static string Part(string name, int? value) => value is null ? "" : $" {name} {value}";

    private static bool Agree(int? one, int? other) => one is null || other is null || one == other;

    private static Prefix? Narrower(Prefix one, Prefix other) => one.Length <= other.Length
        ? one.Contains(other.Address) ? other : null
        : other.Contains(one.Address) ? one : null;
}

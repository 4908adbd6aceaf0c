using System.ComponentModel;

namespace Esp.Control;

internal enum NoticeKind { Acquire, Rekey, Delete, Mapping, Refusal }

[Description("What the IKE daemon must do, as the data of one server-sent event.")]
internal sealed record NoticeView(NoticeKind Event)
{
    [Description("For acquire, whose addresses and ports are those of the clear packet.")]
    public uint? Reqid { get; init; }

    [Description("For rekey, delete and mapping: with destination, it names the SA.")]
    public uint? Spi { get; init; }

    [Description("For mapping: with sourcePort, where the peer's packets now come from.")]
    public string? Source { get; init; }

    public string? Destination { get; init; }

    public int? Protocol { get; init; }

    public int? SourcePort { get; init; }

    public int? DestinationPort { get; init; }

    [Description("For refusal: why a policy is left out.")]
    public string? Detail { get; init; }
}

internal sealed record SaUseView(ulong Packets, ulong Bytes,
    [property: Description("Since its last packet; absent if it has had none.")] ulong? IdleSeconds);

// The rest are here for the schemas alone.
[Description("All that the daemon has installed, without keys.")]
internal sealed record IkeSessionView(IkeSaView[]? Sas = null, IkePolicyView[]? Policies = null,
    [property: Description("Whether this run of the daemon has had a session before.")] bool Resumed = false);

[Description("An IKEv2 traffic selector: ranges of addresses and ports. Protocol 0 is any.")]
internal sealed record SelectorView(
    string First, string Last, int Protocol = 0, int FirstPort = 0, int LastPort = 65535);

internal sealed record TransformView([property: Description("IANA's IKEv2 transform ID.")] int Transform,
    [property: PasswordPropertyText, Description("Hexadecimal: the key, then any salt.")] string? Key = null);

[Description("An SA as the daemon knows it. The fields from mode on are only for installing it.")]
internal sealed record IkeSaView(
    [property: Description("The daemon's own, and higher for each new one.")] long Number,
    uint Reqid, Direction Direction, uint Spi, SelectorView[] Local, SelectorView[] Remote, string Source,
    string Destination,
    [property: Description("false for raw ESP, or an object of sourcePort and destinationPort.")] object? Udp = null,
    bool Esn = false, int AgeSeconds = 0, SaMode Mode = SaMode.Tunnel, TransformView? Encryption = null,
    TransformView? Integrity = null, uint ReplayWindow = 32,
    [property: Description("Bytes; more than any MTU pads to the path's.")] uint PadTo = 0,
    bool CopyDf = true, bool CopyDscp = true, LifetimeView? Lifetime = null);

[Description("One use of a pair of selectors, in one direction.")]
internal sealed record IkePolicyView(
    [property: Description("The daemon's own, and higher for each new one.")] long Number,
    Direction Direction, IkeAction Action, SelectorView Local, SelectorView Remote, uint Reqid = 0,
    [property: Description("To protect: the number of its SA.")] long Sa = 0,
    [property: Description("0 lets the gateway choose.")] uint Priority = 0,
    [property: Description("To protect: the peer's identity, for its share of the holds. Its address by default.")]
    string? Peer = null);

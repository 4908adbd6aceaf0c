using System.ComponentModel;

namespace Esp.Control;

// The keys are here for the schema alone: nothing ever sets them.
internal sealed record EncryptionView(Cipher Algorithm,
    [property: PasswordPropertyText, Description("Hexadecimal: the key, then any salt.")] string? Key = null);

internal sealed record IntegrityView(Integrity Algorithm,
    [property: PasswordPropertyText, Description("Hexadecimal.")] string? Key = null);

[Description("UDP encapsulation (RFC 3948), with the ports as on the wire.")]
internal sealed record UdpView(int SourcePort = 4500, int DestinationPort = 4500, int KeepaliveSeconds = 0);

[Description("What is left out stays as it is. udp is false for raw ESP, or has sourcePort and destinationPort.")]
internal sealed record SaEndsView(string? Source = null, string? Destination = null, object? Udp = null);

[Description("Keeps the IVs of a group's senders apart (RFC 6054).")]
internal sealed record SenderIdView(int Value, int Bits = 8);

[Description("Inbound with ESN: the search for a lost high half (RFC 4303 A3).")]
internal sealed record ResyncView(int AfterFailures = 1024, int Tries = 8);

[Description("Packets and bytes passed, and packets dropped as replays or for a wrong ICV.")]
internal sealed record SaCountersView(ulong Packets, ulong Bytes, ulong Replay, ulong Integrity);

[Description("Traffic flow confidentiality.")]
internal sealed record TfcView(
    [property: Description("Bytes, or \"mtu\".")] NumberOrText? PadTo = null,
    int? DummiesPerSecond = null,
    [property: Description("A size, or a range such as \"64-1024\".")] NumberOrText? DummyBytes = null,
    DummyTiming? DummyTiming = null,
    [property: Description("A constant rate, filled up with dummies.")] int? PacketsPerSecond = null)
{
    public static TfcView? From(TfcSettings tfc) => tfc == default ? null : new(
        new(tfc.PadTo == TfcSettings.PadToMtu ? "mtu" : tfc.PadTo),
        tfc.DummiesPerSecond,
        tfc.IsPaced ? Output.Range(tfc.DummyMinBytes, tfc.DummyMaxBytes) : null,
        !tfc.IsPaced ? null : tfc.RandomTiming ? Control.DummyTiming.Random : Control.DummyTiming.Fixed,
        tfc.PacketsPerSecond);
}

internal sealed record LifetimeView(LimitsView? Soft = null, LimitsView? Hard = null)
{
    public static LifetimeView? From(LifetimeLimits soft, LifetimeLimits hard) =>
        soft == default && hard == default ? null : new(LimitsView.From(soft), LimitsView.From(hard));
}

internal sealed record LimitsView(ulong? Seconds = null, ulong? Bytes = null, ulong? Packets = null)
{
    public static LimitsView? From(LifetimeLimits limits) =>
        limits == default ? null : new(IfSet(limits.Seconds), IfSet(limits.Bytes), IfSet(limits.Packets));

    private static ulong? IfSet(ulong limit) => limit == 0 ? null : limit;
}

using System.ComponentModel;

namespace Esp.Control;

[Description("A security association. Replies have every default filled in, and never a key.")]
internal sealed record SaView
{
    public string? Id { get; init; }

    [ReadOnly(true)]
    public Owner? Owner { get; init; }

    [Description("The name that ties policies to SAs.")]
    public required string Connection { get; init; }

    public required Direction Direction { get; init; }

    [Description("256 or above: a number, or hexadecimal after 0x.")]
    public required NumberOrText Spi { get; init; }

    public SaMode Mode { get; init; }

    [Description("Of the ESP packet as it travels.")]
    public string? Source { get; init; }

    public string? Destination { get; init; }

    public SaLookup Lookup { get; init; }

    public required EncryptionView Encryption { get; init; }

    public IntegrityView? Integrity { get; init; }

    public bool Esn { get; init; }

    [Description("32 to 1048576. 0 turns the check off, and lets an outbound counter roll over.")]
    public int ReplayWindow { get; init; }

    [Description("Where a new SA starts: the last number sent, or the highest seen.")]
    public ulong Sequence { get; init; }

    public UdpView? Udp { get; init; }

    public TfcView? Tfc { get; init; }

    public LifetimeView? Lifetime { get; init; }

    [Description("Outbound tunnels: 0 to 63, or \"copy\".")]
    public NumberOrText? Dscp { get; init; }

    [Description("Outbound tunnels over IPv6: a number, or \"copy\".")]
    public NumberOrText? FlowLabel { get; init; }

    public DontFragment? Df { get; init; }

    public bool ClampMss { get; init; }

    public Preservation? Preserve { get; init; }

    public SenderIdView? SenderId { get; init; }

    public ResyncView? Resync { get; init; }

    [ReadOnly(true)]
    public SaCondition State { get; init; }

    [ReadOnly(true)]
    public SaCountersView? Counters { get; init; }

    [ReadOnly(true), Description("The last number sent, or the highest accepted.")]
    public ulong LastSequence { get; init; }

    [ReadOnly(true)]
    public ulong AgeSeconds { get; init; }

    [ReadOnly(true), Description("Since its last packet; absent if it has had none.")]
    public ulong? IdleSeconds { get; init; }

    [ReadOnly(true), Description("Learned from ICMP; 0 if there is none.")]
    public int PathMtu { get; init; }

    [ReadOnly(true),
        Description("Where its cipher runs: vaes, intrinsics, ipsec-mb, or a kind of device and its name.")]
    public string? Engine { get; init; }

    [ReadOnly(true), Description("Why it runs in software, although there is a device.")]
    public string? Fallback { get; init; }

    [ReadOnly(true), Description("In the reply to a PUT: what is allowed, but is probably a mistake.")]
    public IReadOnlyList<string>? Warnings { get; init; }

    public static SaView From(Sa sa, SaStatus status)
    {
        SaSettings s = sa.Settings;
        int outerVersion = s is { Direction: Direction.Out, Mode: SaMode.Tunnel } ? s.Destination.Version : 0;
        return new SaView
        {
            Id = sa.Id,
            Owner = sa.Origin.Owner,
            Connection = sa.Connection,
            Direction = s.Direction,
            Spi = new(Output.Spi(s.Spi)),
            Mode = s.Mode,
            Source = Output.Address(s.Source),
            Destination = Output.Address(s.Destination),
            Lookup = s.Lookup,
            Encryption = new(sa.Keys.Cipher),
            Integrity = sa.Keys.Integrity == Model.Integrity.Null ? null : new(sa.Keys.Integrity),
            Esn = s.Esn,
            ReplayWindow = s.ReplayWindow,
            Sequence = sa.Sequence,
            Udp = s.UdpSourcePort == 0 ? null : new(s.UdpSourcePort, s.UdpDestinationPort, s.KeepaliveSeconds),
            Tfc = TfcView.From(s.Tfc),
            Lifetime = LifetimeView.From(s.Soft, s.Hard),
            Dscp = outerVersion == 0 ? null : new((object?)s.Dscp ?? "copy"),
            FlowLabel = outerVersion == 6 ? new((object?)s.FlowLabel ?? "copy") : null,
            Df = outerVersion == 4 ? s.Df : null,
            ClampMss = s.ClampMss,
            Preserve = (s.PreserveSource, s.PreserveDestination) switch
            {
                (true, true) => Preservation.Both,
                (true, false) => Preservation.Source,
                (false, true) => Preservation.Destination,
                _ => null,
            },
            SenderId = s.SenderIdBits == 0 ? null : new(s.SenderId, s.SenderIdBits),
            Resync = s.ResyncTries == 0 ? null : new(s.ResyncAfterFailures, s.ResyncTries),
            State = status.Condition,
            Counters = new(status.Packets, status.Bytes, status.ReplayDrops, status.IntegrityDrops),
            LastSequence = status.Sequence,
            AgeSeconds = status.AgeSeconds,
            IdleSeconds = status.Packets == 0 ? null : status.IdleSeconds,
            PathMtu = status.PathMtu,
            Engine = status.Engine.ToString(),
            Fallback = status.Fallback.ToString() is { Length: > 0 } reason ? reason : null,
        };
    }
}

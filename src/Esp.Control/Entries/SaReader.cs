using System.Text.Json;

namespace Esp.Control;

/// <summary>Reads an SA, fills in its defaults, and checks all that the dataplane takes on trust.</summary>
internal static class SaReader
{
    public const int DefaultResyncFailures = 1024, DefaultResyncTries = 8;
    private const int DefaultWindow = 1024;
    private const int NatTraversalPort = 4500;

    private static readonly string[] Names =
    [
        "id", "connection", "direction", "spi", "mode", "source", "destination", "lookup", "encryption", "integrity",
        "esn", "replayWindow", "sequence", "udp", "tfc", "lifetime", "dscp", "flowLabel", "df", "clampMss", "preserve",
        "senderId", "resync",

        // What a reply adds is passed over, so that a reply with its keys filled in can be put back.
        "owner", "state", "counters", "lastSequence", "ageSeconds", "idleSeconds", "pathMtu", "engine", "fallback",
        "warnings",
    ];

    public static Sa? Read(Field value, string? id, EntryReader context)
    {
        Members sa = value.Object(Names);
        bool gateway = context.Purpose == Purpose.Gateway;
        id = sa.Id(id, required: gateway) ?? value.Path;
        string? connection = (gateway ? sa.Required("connection") : sa["connection"])?.String(Name.MaxBytes);
        Direction? direction = context.Purpose == Purpose.Decrypt && sa["direction"] is null
            ? Direction.In
            : Words.Directions.Read(sa.Required("direction"));
        KeyMaterial? keys = KeyReader.Read(sa, context.AllowLegacy);
        var settings = new SaSettings
        {
            Direction = direction ?? Direction.In,
            Mode = Words.Modes.Read(sa["mode"]) ?? SaMode.Tunnel,
            Spi = ReadSpi(sa.Required("spi")) ?? 0,
            Esn = sa["esn"]?.Boolean() ?? false,
            ClampMss = sa["clampMss"]?.Boolean() ?? true,
        };
        ReadEnds(sa, ref settings);
        ReadSenderId(sa["senderId"], ref settings);
        ReadWindow(sa, hasIntegrity: keys?.IcvSize is not 0, ref settings);
        ReadUdp(sa["udp"], ref settings);
        ReadLifetime(sa["lifetime"], ref settings);
        if (direction is not null)
        {
            ReadResync(sa["resync"], ref settings);
            SendingReader.Read(sa, ref settings);
        }
        ulong sequence = sa["sequence"]?.Unsigned(0, ulong.MaxValue) ?? 0;
        if (sequence > uint.MaxValue && !settings.Esn)
            sa.Refuse("sequence", $"exceeds {uint.MaxValue}, which needs \"esn\": true");
        return keys is null ? null : new Sa(id, connection ?? id, settings, keys.Value, sequence);
    }

    /// <summary>Whether an inbound SA takes a group's packets from any sender, each of which counts alone.</summary>
    public static bool IsAnySource(in SaSettings sa) =>
        sa.Direction == Direction.In && sa.Destination.IsMulticast && sa.Lookup != SaLookup.SpiDestinationSource;

    private static uint? ReadSpi(Field? field)
    {
        // "1001" could be meant either way, and a wrong guess would show only as silence.
        if (field is { Kind: JsonTokenType.String } && field.Token() is not ['0', 'x' or 'X', ..])
            return field.Refuse<uint>("must be a number without quotes, or hexadecimal such as \"0x1001\"");
        return (uint?)field?.Unsigned(256, uint.MaxValue, "; 0 to 255 are reserved (RFC 4303 2.1)");
    }

    private static void ReadEnds(Members sa, ref SaSettings s)
    {
        s.Source = sa["source"]?.Address() ?? default;
        s.Destination = sa["destination"]?.Address() ?? default;
        s.Lookup = Words.Lookups.Read(sa["lookup"])
            ?? (s.Destination.IsMulticast ? SaLookup.SpiDestination : SaLookup.Spi);
        if (!s.Source.IsNone && !s.Destination.IsNone && s.Source.Version != s.Destination.Version)
            sa.Refuse("destination", $"is IPv{s.Destination.Version}, and the source is IPv{s.Source.Version}");
        if (s.Source.IsMulticast)
            sa.Refuse("source", "must not be a group address");

        bool outbound = s.Direction == Direction.Out;
        string need = outbound ? "is required for an outbound SA" : "is required by this lookup";
        s.Source = End("source", s.Source, outbound || s.Lookup == SaLookup.SpiDestinationSource);
        s.Destination = End("destination", s.Destination, outbound || s.Lookup != SaLookup.Spi);

        Address End(string name, Address address, bool needed)
        {
            if (needed && sa.Required(name, need) is { } field && address is { IsNone: false, IsUnspecified: true })
                field.Refuse($"{need}, and must not be all zeros");
            return address.IsUnspecified ? default : address;
        }
    }

    private static void ReadSenderId(Field? field, ref SaSettings s)
    {
        if (field?.Object("value", "bits") is not { } sender)
            return;
        s.SenderIdBits = sender["bits"]?.Integer(8, 16) ?? 8;
        if (s.SenderIdBits % 4 != 0)
            sender.Refuse("bits", "must be 8, 12 or 16 (RFC 6054 3)");
        s.SenderId = sender.Required("value")?.Integer(0, (1 << s.SenderIdBits) - 1) ?? 0;
    }

    private static void ReadWindow(Members sa, bool hasIntegrity, ref SaSettings s)
    {
        bool sharesGroup = s.Direction == Direction.Out && s.Destination.IsMulticast && s.SenderIdBits > 0;
        s.ReplayWindow = sa["replayWindow"]?.Integer(0, 1 << 20)
            ?? (!hasIntegrity || sharesGroup || IsAnySource(s) ? 0 : DefaultWindow);
        if (s.ReplayWindow is > 0 and < 32)
            sa.Refuse("replayWindow", "must be at least 32 (RFC 4303 3.4.3), or 0 for no check");
        else if (s.ReplayWindow > 0 && !hasIntegrity)
            sa.Refuse("replayWindow", "must be 0 without integrity: anyone could move the window (RFC 4303 3.4.3)");

        if (s.Esn && !hasIntegrity)
            sa.Refuse("esn", "needs integrity, because only the ICV carries the high half of the number");
        else if (s.Esn && (s.SenderIdBits > 0 || (IsAnySource(s) && s.ReplayWindow == 0)))
            sa.Refuse("esn", "cannot serve several senders: a receiver infers the high half from one counter");
    }

    private static void ReadResync(Field? field, ref SaSettings s)
    {
        if (s.Direction == Direction.Out || !s.Esn)
        {
            field?.Refuse("is only for an inbound SA with \"esn\": true");
            return;
        }
        Members? resync = field?.Object("afterFailures", "tries");
        s.ResyncAfterFailures = resync?["afterFailures"]?.Integer(0, int.MaxValue) ?? DefaultResyncFailures;
        s.ResyncTries = resync?["tries"]?.Integer(1, 64) ?? DefaultResyncTries;
    }

    private static void ReadUdp(Field? field, ref SaSettings s)
    {
        if (field?.Object("sourcePort", "destinationPort", "keepaliveSeconds") is not { } udp)
            return;
        s.UdpSourcePort = (ushort)(udp["sourcePort"]?.Integer(1, ushort.MaxValue) ?? NatTraversalPort);
        s.UdpDestinationPort = (ushort)(udp["destinationPort"]?.Integer(1, ushort.MaxValue) ?? NatTraversalPort);
        int keepalive = udp["keepaliveSeconds"]?.Integer(0, 86400) ?? 0;
        s.KeepaliveSeconds = s.Direction == Direction.Out ? keepalive : 0;
    }

    private static void ReadLifetime(Field? field, ref SaSettings s)
    {
        if (field?.Object("soft", "hard") is not { } lifetime)
            return;
        Members? soft = lifetime["soft"]?.Object("seconds", "bytes", "packets");
        Members? hard = lifetime["hard"]?.Object("seconds", "bytes", "packets");
        var (seconds, bytes, packets) =
            (Limits("seconds", uint.MaxValue), Limits("bytes", ulong.MaxValue), Limits("packets", ulong.MaxValue));
        s.Soft = new LifetimeLimits(seconds.Soft, bytes.Soft, packets.Soft);
        s.Hard = new LifetimeLimits(seconds.Hard, bytes.Hard, packets.Hard);

        (ulong Soft, ulong Hard) Limits(string name, ulong most)
        {
            ulong early = soft?[name]?.Unsigned(0, most) ?? 0, late = hard?[name]?.Unsigned(0, most) ?? 0;
            if (late != 0 && early > late)
                soft!.Refuse(name, "must not exceed the hard limit");
            return (early, late);
        }
    }
}

using System.Diagnostics;

namespace Esp.Control;

/// <summary>An SA that the daemon believes to be installed. It holds no key.</summary>
/// <param name="settings">Only its direction, SPI, ESN and ends count.</param>
internal sealed class IkeSa(ulong number, string connection, SaSettings settings, TimeSpan age)
{
    public static readonly string[] Names =
        ["number", "reqid", "direction", "spi", "local", "remote", "esn", "ageSeconds", .. SaEnds.Names];

    private const int MaxSelectors = 4096;

    /// <summary>For a rekey to replace an SA that the gateway has lost.</summary>
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    private readonly Stopwatch _sinceKnown = Stopwatch.StartNew();
    private long? _missingSince;
    private NoticeKind? _told;

    public ulong Number => number;

    public string Connection => connection;

    public string Id { get; } = IkeNames.Sa(connection, settings.Direction, settings.Spi);

    public SaSettings Settings { get; private set; } = settings;

    public bool IsOutbound => Settings.Direction == Direction.Out;

    public Address Remote => IsOutbound ? Settings.Destination : Settings.Source;

    public SaEnds Ends => new(Settings.Source, Settings.Destination, Settings.UdpSourcePort != 0,
        Settings.UdpSourcePort, Settings.UdpDestinationPort);

    /// <summary>Never more than the true one.</summary>
    public TimeSpan Age => age + _sinceKnown.Elapsed;

    /// <summary>Holds only if the document has no problems.</summary>
    public static IkeSa Read(Members sa)
    {
        uint reqid = (uint)(sa.Required("reqid")?.Unsigned(0, uint.MaxValue) ?? 0);
        sa.Required("source");
        sa.Required("destination");
        var settings = new SaSettings
        {
            Direction = Words.Directions.Read(sa.Required("direction")) ?? Direction.In,
            Spi = (uint)(sa.Required("spi")?.Unsigned(0, uint.MaxValue) ?? 0),
            Esn = sa["esn"]?.Boolean() ?? false,
        };
        return new(sa.Required("number")?.Unsigned(1, long.MaxValue) ?? 0,
            IkeNames.Connection(reqid, Selectors("local"), Selectors("remote")), SaEnds.Read(sa).ApplyTo(settings),
            TimeSpan.FromSeconds(sa["ageSeconds"]?.Integer(0, int.MaxValue) ?? 0));

        List<Selector?> Selectors(string name) =>
            sa.Required(name)?.OneOrMore(MaxSelectors).ConvertAll(Selector.Read) ?? [];
    }

    public void MarkInstalled() => _sinceKnown.Restart();

    /// <summary>charon finds an SA by its destination, so what it was told before may have gone astray.</summary>
    public void Move(SaEnds ends) => (Settings, _told) = (ends.ApplyTo(Settings), null);

    /// <summary>What the daemon must do about it, unless it has been told so already.</summary>
    /// <param name="leastAge">Its <see cref="Age"/> before the status was asked for.</param>
    public NoticeView? Review(SaStatus status, TimeSpan leastAge)
    {
        _missingSince = status.Condition == SaCondition.Missing ? _missingSince ?? Stopwatch.GetTimestamp() : null;
        // One that is younger than it should be has lost its counters. The two clocks may drift a little.
        bool hasRestarted = status.AgeSeconds + 2 < 0.99 * leastAge.TotalSeconds;
        bool isNearItsEnd = IsOutbound && !Settings.Esn && status.Sequence >= uint.MaxValue / 4 * 3;
        NoticeKind? due = status.Condition switch
        {
            SaCondition.Expired or SaCondition.Exhausted => NoticeKind.Delete,
            SaCondition.Missing when Stopwatch.GetElapsedTime(_missingSince!.Value) > Patience => NoticeKind.Delete,
            SaCondition.Active when !hasRestarted && !isNearItsEnd => null,
            _ => NoticeKind.Rekey,
        };
        if (due is null || due == _told)
            return null;
        _told = due;
        return Notice(due.Value);
    }

    public NoticeView Notice(NoticeKind kind) =>
        new(kind) { Spi = Settings.Spi, Destination = Output.Address(Settings.Destination) };
}

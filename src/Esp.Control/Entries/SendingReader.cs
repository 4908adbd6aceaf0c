namespace Esp.Control;

/// <summary>Reads the fields of an SA that shape what it sends: the outer header, padding and dummy packets.</summary>
internal static class SendingReader
{
    private const int MaxRate = 1_000_000;

    public static void Read(Members sa, ref SaSettings s)
    {
        // The receiver's copy of an SA may keep these, since both ends often share one description of it.
        TfcSettings tfc = ReadTfc(sa["tfc"], s.Mode);
        s.Tfc = s.Direction == Direction.Out ? tfc : default;
        Preservation? preserve = Words.Preservations.Read(sa["preserve"]);
        if (preserve is not null && s.Mode == SaMode.Transport)
            sa.Refuse("preserve", "is only for tunnel mode; transport mode keeps the addresses anyway");
        s.PreserveSource = preserve is Preservation.Source or Preservation.Both;
        s.PreserveDestination = preserve is Preservation.Destination or Preservation.Both;

        if (s.Direction == Direction.Out && s.Mode == SaMode.Tunnel)
        {
            ReadOuterHeader(sa, ref s);
            return;
        }
        foreach (string name in (ReadOnlySpan<string>)["dscp", "flowLabel", "df"])
            sa[name]?.Refuse("is only for an outbound SA in tunnel mode, which makes an outer header");
    }

    private static void ReadOuterHeader(Members sa, ref SaSettings s)
    {
        s.Dscp = NumberOrCopy(sa["dscp"], 63);
        s.FlowLabel = NumberOrCopy(sa["flowLabel"], 0xFFFFF);
        s.Df = Words.DontFragments.Read(sa["df"]) ?? DontFragment.Copy;
        if (s.FlowLabel is not null && s.Destination.Version == 4)
            sa.Refuse("flowLabel", "is only for a tunnel over IPv6");
        if (s.Df != DontFragment.Copy && s.Destination.Version == 6)
            sa.Refuse("df", "is only for a tunnel over IPv4");
    }

    private static int? NumberOrCopy(Field? field, int most) =>
        field is null || field.Is("copy") ? null : field.Integer(0, most, ", or \"copy\"");

    private static TfcSettings ReadTfc(Field? field, SaMode mode)
    {
        if (field?.Object("padTo", "dummiesPerSecond", "dummyBytes", "dummyTiming", "packetsPerSecond") is not { } tfc)
            return default;
        var settings = new TfcSettings
        {
            DummiesPerSecond = tfc["dummiesPerSecond"]?.Integer(0, MaxRate) ?? 0,
            PacketsPerSecond = tfc["packetsPerSecond"]?.Integer(0, MaxRate) ?? 0,
        };
        settings.PadTo = tfc["padTo"] switch
        {
            null => settings.PacketsPerSecond > 0 && mode == SaMode.Tunnel ? TfcSettings.PadToMtu : 0,
            { } padTo when padTo.Is("mtu") => TfcSettings.PadToMtu,
            { } padTo => padTo.Integer(0, PortSpec.MaxMtu, ", or \"mtu\"") ?? 0,
        };
        if (settings.PadTo > 0 && mode == SaMode.Transport)
            tfc.Refuse("padTo", "needs tunnel mode: the receiver finds the padding by the inner length (RFC 4303 2.7)");
        if (settings.DummiesPerSecond > 0 && settings.PacketsPerSecond > 0)
            tfc.Refuse("dummiesPerSecond", "must be left out: packetsPerSecond already fills every gap with a dummy");

        (int least, int most) = tfc["dummyBytes"]?.Range(PortSpec.MaxMtu) ?? (64, 1024);
        bool random = Words.DummyTimings.Read(tfc["dummyTiming"]) == DummyTiming.Random;
        if (random && settings.PacketsPerSecond > 0)
            tfc.Refuse("dummyTiming", "cannot be random at the constant rate of packetsPerSecond");
        return settings.IsPaced
            ? settings with { DummyMinBytes = least, DummyMaxBytes = most, RandomTiming = random }
            : settings;
    }
}

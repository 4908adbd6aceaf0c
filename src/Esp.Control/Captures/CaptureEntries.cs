namespace Esp.Control;

/// <summary>Picks and adapts the entries of a configuration that a capture file needs.</summary>
internal static class CaptureEntries
{
    /// <summary>Every SA as an inbound one, since a capture holds both directions.</summary>
    public static IEnumerable<Entry> ToDecrypt(IReadOnlyList<Entry> entries)
    {
        Dictionary<Claim, Sa> chosen = [];
        foreach (Sa sa in entries.OfType<Sa>().OrderBy(sa => sa.Settings.Direction == Direction.Out))
        {
            // Peers pick their SPIs alone, so an outbound SA may need its addresses to stand apart from another.
            for (SaLookup lookup = sa.Settings.Lookup; lookup <= SaLookup.SpiDestinationSource; lookup++)
            {
                Sa inbound = AsInbound(sa, lookup);
                if (chosen.TryAdd(inbound.Claim!.Value, inbound) || Covers(chosen[inbound.Claim.Value], sa))
                    break;
            }
        }
        return chosen.Count > 0 ? chosen.Values : throw new FailureException("sas: there is no SA to decrypt with");
    }

    /// <summary>The outbound SAs and the policies; for a lone SA, a policy that gives it everything.</summary>
    public static IEnumerable<Entry> ToEncrypt(IReadOnlyList<Entry> entries)
    {
        // A file has no clock to pace by, so of TFC only the padding applies.
        List<Sa> sas = [.. entries.OfType<Sa>().Where(sa => sa.Settings.Direction == Direction.Out).Select(sa =>
            sa with { Settings = sa.Settings with { Tfc = new TfcSettings { PadTo = sa.Settings.Tfc.PadTo } } })];
        List<Policy> policies = [.. entries.OfType<Policy>()];
        if (sas.Count == 0)
            throw new FailureException("sas: there is no outbound SA to encrypt with");
        if (policies.Count > 0)
            return [.. sas, .. policies];
        if (sas is not [{ } only])
            throw new FailureException("policies: are required to choose between several outbound SAs");
        Prefix[] everything = [new(new Address(default, 4), 0), new(new Address(default, 6), 0)];
        return [only, new Policy("all", PolicyAction.Protect, only.Connection, everything, everything)];
    }

    private static bool Covers(Sa holder, Sa other) => holder.Settings.Destination == other.Settings.Destination
        && (holder.Settings.Source.IsNone || holder.Settings.Source == other.Settings.Source);

    // What was sent can be read however long ago that was, so lifetimes are left out.
    private static Sa AsInbound(Sa sa, SaLookup lookup)
    {
        SaSettings s = sa.Settings with { Lookup = lookup, Soft = default, Hard = default };
        if (s.Direction == Direction.In)
            return sa with { Settings = s };
        s = s with { Direction = Direction.In, Tfc = default, KeepaliveSeconds = 0 };
        if (SaReader.IsAnySource(s) && !s.Esn)
            s.ReplayWindow = 0;
        if (s.Esn)
            (s.ResyncAfterFailures, s.ResyncTries) = (SaReader.DefaultResyncFailures, SaReader.DefaultResyncTries);
        return sa with { Settings = s };
    }
}

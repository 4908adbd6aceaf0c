using System.Text.Json;

namespace Esp.Control;

/// <summary>A way by which IKE's traffic could leave in the clear, although holds exist.</summary>
/// <param name="Cause">What happens, and when.</param>
/// <param name="Cure">What to do, with the policies as JSON.</param>
internal sealed record Exposure(string Cause, string Cure)
{
    public override string ToString() => $"{Cause}; {Cure}";
}

/// <summary>Finds where a bypass could take IKE's traffic. It works on a copy, so the tables may change.</summary>
internal sealed class BypassReview(IkeIndex index)
{
    /// <summary>Where a bypass is advised to go: behind IKE's policies, and those of the default priority.</summary>
    private const int LastResort = 2000;
    private const string Placeholder = "REMOTE_TS";
    private const string When = "before charon has first installed a policy for it, and after a lost state";

    private readonly Policy[] _bypasses =
        [.. index.Bypasses.OrderBy(each => each.Priority).ThenBy(each => each.Id, StringComparer.Ordinal)];

    private readonly Policy[] _discards = index.Bypasses.Count == 0 ? [] : [.. index.Discards];

    /// <summary>Only IKE crosses a host interface, so a gateway has one just for that.</summary>
    public static bool UsesIke(Settings settings) => settings.Ports.Any(port => port.HostInterface.Length > 0);

    /// <param name="file">The gateway's configuration.</param>
    /// <param name="tunnels">charon's, or null if they are not known.</param>
    public static List<Exposure> Of(Configuration file, SwanctlTunnels? tunnels)
    {
        var review = new BypassReview(file.Tables.Ike);
        bool areAllKnown = tunnels is { IsComplete: true, Policies.Count: > 0 };
        return [.. (tunnels?.Policies ?? []).SelectMany(review.OfTunnel)
            .Concat(UsesIke(file.Settings) && !areAllKnown ? review.OfUnknownTunnels() : []).Distinct()];
    }

    public bool HasSameBypasses(BypassReview other) => AreSame(_bypasses, other._bypasses);

    public bool HasSameDiscards(BypassReview other) => AreSame(_discards, other._discards);

    public bool LacksDiscardOf(BypassReview earlier) =>
        earlier._discards.Except<Policy>(_discards, ReferenceEqualityComparer.Instance).Any();

    /// <param name="tunnel">A policy that IKE has, has had, or is configured to have.</param>
    public IEnumerable<Exposure> OfTunnel(Policy tunnel)
    {
        foreach (Policy bypass in _bypasses)
        {
            if (tunnel.Intersect(bypass) is not { } shared || Guards(bypass).Any(guard => guard.Covers(shared)))
                continue;
            string traffic = $"IKE's traffic between {Brief(tunnel.Local)} and {Brief(tunnel.Remote)}";
            Policy bare = IkeNames.Bare(tunnel);
            Policy guard = bare with { Id = $"guard-{(uint)Fingerprint.Of(bare):x8}", Priority = bypass.Priority - 1 };
            if (guard.Priority > tunnel.Priority)
            {
                yield return new($"{NameOf(bypass)} takes {traffic} {When}", Put(guard));
                continue;
            }
            int later = (int)Math.Clamp(tunnel.Priority + 2L, LastResort, int.MaxValue);
            yield return new(bypass.Precedes(tunnel)
                    ? $"{NameOf(bypass)} comes before priority {tunnel.Priority}, and so takes {traffic} at all times"
                    : $"{NameOf(bypass)} takes {traffic} {When}",
                Put(bypass with { Priority = later }, guard with { Priority = later - 1 }));
        }
    }

    /// <summary>What can be said without the selectors. Any discard in the right place is taken for a guard.</summary>
    public IEnumerable<Exposure> OfUnknownTunnels()
    {
        foreach (Policy bypass in _bypasses)
        {
            if (bypass.Priority <= IkePolicy.LastPriority + 1)
            {
                yield return new($"{NameOf(bypass)} can come before IKE's policies, which have the priorities "
                    + $"{IkePolicy.FirstPriority} to {IkePolicy.LastPriority}, and take their traffic at all times",
                    Put(bypass with { Priority = LastResort }));
            }
            else if (!Guards(bypass).Any(guard =>
                guard.Priority > IkePolicy.LastPriority && guard.Intersect(bypass) is not null))
            {
                yield return Unguarded(bypass);
            }
        }
    }

    private static bool AreSame(Policy[] one, Policy[] other) =>
        one.SequenceEqual<Policy>(other, ReferenceEqualityComparer.Instance);

    private static string NameOf(Policy bypass) => $"the bypass \"{SafeText.Show(bypass.Id)}\"";

    private static string Brief(Prefix[] prefixes) => $"{prefixes[0]}{(prefixes.Length > 1 ? ",..." : "")}";

    private static string Put(params Policy[] policies) => Put(Array.ConvertAll(policies, PolicyView.From));

    private static string Put(params PolicyView[] policies) => "to close it, put into the file's policies: "
        + SafeText.Escape(string.Join(", ",
            policies.Select(policy => JsonSerializer.Serialize(policy with { Owner = null }, Output.Json))));

    private static bool OutlastsState(Policy policy) => policy.Origin is { Owner: Owner.File } or { IsShared: true };

    /// <summary>The discards that come before a bypass, and that a lost state does not take while it stays.</summary>
    private IEnumerable<Policy> Guards(Policy bypass) =>
        _discards.Where(discard => discard.Precedes(bypass) && (OutlastsState(discard) || !OutlastsState(bypass)));

    private Exposure Unguarded(Policy bypass)
    {
        string cause = $"{NameOf(bypass)} can take a tunnel's traffic {When}";
        if (Array.Find(_discards, discard => discard.Priority == bypass.Priority && bypass.Precedes(discard)
            && discard.Intersect(bypass) is not null && !discard.Covers(bypass)) is { } loser)
        {
            return new($"{cause}, since the discard \"{SafeText.Show(loser.Id)}\" comes after it by its id",
                Put(loser with { Priority = bypass.Priority - 1 }));
        }
        var guard = new Policy("guard", PolicyAction.Discard, null, bypass.Local, []);
        return new($"{cause} (esp check --swanctl FILE fills in {Placeholder})",
            Put(PolicyView.From(guard) with { Remote = [Placeholder], Priority = bypass.Priority - 1 }));
    }
}

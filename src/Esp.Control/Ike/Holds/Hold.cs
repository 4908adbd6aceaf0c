namespace Esp.Control;

/// <summary>
/// A hold is a discard that takes the place of a policy of IKE, with its selectors and its priority. So it closes just
/// what that policy took, whatever bypasses there are or come later.
/// </summary>
internal static class Hold
{
    public static bool Is(Policy policy) =>
        policy is { Origin.Owner: Owner.Ike, Action: PolicyAction.Discard } && IkeNames.IsHold(policy.Id);

    public static PolicyRole RoleOf(Policy policy) => Is(policy) ? PolicyRole.Hold
        : policy is { Origin.Owner: Owner.Ike, Action: PolicyAction.Protect } ? PolicyRole.Negotiated
        : PolicyRole.Ordinary;

    /// <summary>The holds that must stand beside what the daemon wants for one pair of selectors.</summary>
    /// <param name="bare">The selectors, as <see cref="IkeNames.Bare"/> gives them.</param>
    /// <param name="present">IKE's policies and holds for them in the tables.</param>
    /// <param name="wanted">The policies that are to be there, apart from holds.</param>
    /// <param name="peer">Whom a new hold counts for.</param>
    /// <param name="hasDaemonGone">A drop is held only then, since a daemon that removes one means to.</param>
    public static IEnumerable<Policy> Needed(
        Policy bare, Policy[] present, Policy[] wanted, string? peer, bool hasDaemonGone)
    {
        string ofDrop = IkeNames.HoldOfDrop(bare);
        // A tunnel that comes later in the order does not end a hold, because a bypass may lie between the two.
        if (First(old => old.Action == PolicyAction.Protect || (Is(old) && old.Id != ofDrop)) is { } tunnel
            && !wanted.Any(next => next.Action == PolicyAction.Protect && next.Priority <= tunnel.Priority))
        {
            yield return Is(tunnel) ? tunnel : bare with { Id = IkeNames.Hold(bare, peer), Priority = tunnel.Priority };
        }
        if (wanted.Length == 0 && First(old => old.Id == ofDrop
            || (hasDaemonGone && old.Action == PolicyAction.Discard && !Is(old))) is { } drop)
        {
            yield return bare with { Id = ofDrop, Priority = drop.Priority };
        }

        Policy? First(Func<Policy, bool> counts) => present.Where(counts).MinBy(old => (old.Priority, !Is(old)));
    }
}

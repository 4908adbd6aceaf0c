using System.Threading.Channels;

namespace Esp.Control;

/// <summary>
/// The policies that bear on whether IKE's traffic can leave in the clear. <see cref="Tables"/> keeps it up to date,
/// whoever makes a change.
/// </summary>
internal sealed class IkeIndex
{
    private readonly HashSet<Policy> _own = NewSet(), _bypasses = NewSet(), _discards = NewSet();
    private readonly PairsByPeer _held = new();
    private readonly Channel<bool> _changed = Channel.CreateBounded<bool>(1);

    /// <summary>The daemon's policies and holds, except those that pass.</summary>
    public IReadOnlyCollection<Policy> Own => _own;

    /// <summary>Those of other owners.</summary>
    public IReadOnlyCollection<Policy> Bypasses => _bypasses;

    /// <summary>Those of other owners.</summary>
    public IReadOnlyCollection<Policy> Discards => _discards;

    /// <summary>The pairs of prefixes of all in <see cref="Own"/>.</summary>
    public long Pairs { get; private set; }

    public int Holds { get; private set; }

    /// <summary>Has an item after any change. Any thread may wait for it.</summary>
    public ChannelReader<bool> Changed => _changed.Reader;

    public static HashSet<Policy> NewSet() => new(ReferenceEqualityComparer.Instance);

    public static int PairsOf(Policy policy) => policy.Local.Length * policy.Remote.Length;

    public long PairsHeldFor(string peer) => _held[peer];

    public void Add(Entry entry)
    {
        if (entry is Policy policy && SetOf(policy)?.Add(policy) == true)
            Count(policy, 1);
    }

    public void Remove(Entry entry)
    {
        if (entry is Policy policy && SetOf(policy)?.Remove(policy) == true)
            Count(policy, -1);
    }

    private HashSet<Policy>? SetOf(Policy policy) => (policy.Origin.Owner, policy.Action) switch
    {
        (Owner.Ike, PolicyAction.Bypass) => null,
        (Owner.Ike, _) => _own,
        (_, PolicyAction.Bypass) => _bypasses,
        (_, PolicyAction.Discard) => _discards,
        _ => null,
    };

    private void Count(Policy policy, int sign)
    {
        if (policy.Origin.Owner == Owner.Ike)
            Pairs += sign * PairsOf(policy);
        if (Hold.Is(policy))
        {
            Holds += sign;
            _held.Add(IkeNames.PeerOfHold(policy.Id), sign * PairsOf(policy));
        }
        _changed.Writer.TryWrite(true);
    }
}

using Esp.Certificates;

namespace Esp.Control;

/// <summary>
/// Others' policies that a tenant's must come after. They are indexed by both of their ends, and each question goes
/// through the end that has fewer candidates, so that many policies on each side are not all compared with each other.
/// </summary>
internal sealed class Rivals
{
    private readonly PrefixIndex _byLocal, _byRemote;
    private readonly int _lastPriority;

    public Rivals(IEnumerable<Policy> policies)
    {
        // Of policies that have the same two prefixes, only the last in order matters.
        Rival[] rivals =
        [
            .. policies.OrderByDescending(policy => policy.Priority)
                .DistinctBy(policy => policy is { Local: [var local], Remote: [var remote] }
                    ? (local, remote, null)
                    : (default(Prefix), default(Prefix), policy.Id))
                .Select(policy => new Rival(policy, IpResources.Of(policy.Local), IpResources.Of(policy.Remote))),
        ];
        (_byLocal, _byRemote) = (new(rivals, policy => policy.Local), new(rivals, policy => policy.Remote));
        _lastPriority = rivals is [var last, ..] ? last.Policy.Priority : -1;
    }

    /// <summary>How many candidates have been looked at.</summary>
    public long Comparisons { get; private set; }

    /// <summary>A tie counts too: inbound, connections of equal priority share their selectors.</summary>
    public bool LoseTrafficTo(Policy policy)
    {
        if (policy.Priority > _lastPriority)
            return false;
        List<ArraySegment<Rival>> near = _byLocal.Overlapping(policy.Local), far = _byRemote.Overlapping(policy.Remote);
        bool areFewerNear = near.Sum(run => (long)run.Count) < far.Sum(run => (long)run.Count);
        foreach (Rival rival in (areFewerNear ? near : far).SelectMany(run => run).Distinct())
        {
            Comparisons++;
            if (policy.Priority <= rival.Policy.Priority
                && policy.Local.Any(rival.Local.Overlaps) && policy.Remote.Any(rival.Remote.Overlaps))
            {
                return true;
            }
        }
        return false;
    }

    private sealed class Rival(Policy policy, IpResources local, IpResources remote)
    {
        public Policy Policy => policy;

        public IpResources Local => local;

        public IpResources Remote => remote;
    }

    /// <summary>Prefixes by their first addresses, so that those within any other lie in one run.</summary>
    private sealed class PrefixIndex
    {
        private readonly (int Version, UInt128 First, int Length)[] _keys;
        private readonly Rival[] _rivals;
        private readonly int[] _lengths;

        public PrefixIndex(Rival[] rivals, Func<Policy, Prefix[]> end)
        {
            _keys = [.. rivals.SelectMany(rival => end(rival.Policy)).Select(KeyOf)];
            _rivals = [.. rivals.SelectMany(rival => Enumerable.Repeat(rival, end(rival.Policy).Length))];
            _lengths = [.. _keys.Select(key => key.Length).Distinct()];
            Array.Sort(_keys, _rivals);
        }

        /// <summary>Two prefixes overlap only if one lies within the other.</summary>
        public List<ArraySegment<Rival>> Overlapping(Prefix[] prefixes)
        {
            List<ArraySegment<Rival>> runs = [];
            foreach (Prefix prefix in prefixes)
            {
                runs.Add(Run(KeyOf(prefix), (prefix.Address.Version, IpResources.ToBlock(prefix).Last, int.MaxValue)));
                runs.AddRange(_lengths.Where(length => length < prefix.Length)
                    .Select(length => KeyOf(prefix with { Length = length }))
                    .Select(wider => Run(wider, wider with { Length = wider.Length + 1 })).Where(run => run.Count > 0));
            }
            return runs;
        }

        private static (int Version, UInt128 First, int Length) KeyOf(Prefix prefix) =>
            (prefix.Address.Version, IpResources.ToBlock(prefix).First, prefix.Length);

        private ArraySegment<Rival> Run((int, UInt128, int) from, (int, UInt128, int) before) =>
            new ArraySegment<Rival>(_rivals)[CountBelow(from)..CountBelow(before)];

        private int CountBelow((int, UInt128, int) key)
        {
            (int low, int high) = (0, _keys.Length);
            while (low < high)
            {
                int middle = (low + high) / 2;
                (low, high) = _keys[middle].CompareTo(key) < 0 ? (middle + 1, high) : (low, middle);
            }
            return low;
        }
    }
}

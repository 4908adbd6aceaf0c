namespace Esp.Control;

/// <summary>The entries of the tables, summed up by the grant that each was put under. One thread at a time.</summary>
internal sealed class Holdings
{
    private readonly Dictionary<Grant, Holding> _byGrant = [];
    private readonly HashSet<Policy> _administratorsPolicies = new(ReferenceEqualityComparer.Instance);

    /// <summary>Of all entries, whoever has put them.</summary>
    public long TableBytes { get; private set; }

    /// <summary>For each grant that has entries, their amounts in the order of <see cref="Quota.OnEntries"/>.</summary>
    public IEnumerable<(Grant Grant, long[] Amounts)> ByGrant =>
        _byGrant.Select(each => (each.Key, each.Value.Amounts));

    /// <summary>Among them are all policies that touch a grant's blocks and were not put under it.</summary>
    public IEnumerable<Policy> OthersPoliciesNear(Grant grant) => _byGrant
        .Where(each => !each.Key.Equals(grant) && each.Key.Blocks.Overlaps(grant.Blocks))
        .SelectMany(each => each.Value.Policies).Concat(_administratorsPolicies);

    public void Add(Entry entry) => Count(entry, 1);

    public void Remove(Entry entry) => Count(entry, -1);

    private void Count(Entry entry, int step)
    {
        TableBytes += step * entry.TableBytes;
        HashSet<Policy> policies = _administratorsPolicies;
        if (entry.Origin.Grant is { } grant)
        {
            Holding holding = _byGrant.GetValueOrDefault(grant) ?? (_byGrant[grant] = new Holding());
            Quota.AddUse(holding.Amounts, entry, step);
            if (!holding.Amounts.AsSpan().ContainsAnyExcept(0))
                _byGrant.Remove(grant);
            policies = holding.Policies;
        }
        if (entry is Policy policy)
            _ = step > 0 ? policies.Add(policy) : policies.Remove(policy);
    }

    private sealed class Holding
    {
        public long[] Amounts { get; } = new long[Quota.OnEntries.Length];

        public HashSet<Policy> Policies { get; } = new(ReferenceEqualityComparer.Instance);
    }
}

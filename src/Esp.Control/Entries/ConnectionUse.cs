namespace Esp.Control;

/// <summary>The policies and SAs that name one connection.</summary>
internal sealed class ConnectionUse
{
    private HashSet<Policy>? _policies;

    /// <summary>How many of the entries each tenant has put.</summary>
    private Dictionary<Grant, int>? _grants;

    /// <summary>A policy that lay beyond some grant. It is tried first, so that each refusal is quick.</summary>
    private Policy? _outlier;
    private int _tenantsSas, _inboundSas;

    public IReadOnlyCollection<Policy> Policies => (IReadOnlyCollection<Policy>?)_policies ?? [];

    public int Sas { get; private set; }

    /// <summary>How many of the SAs have <see cref="Sa.SendsToInnerDestination"/>.</summary>
    public int SasToInnerDestination { get; private set; }

    /// <summary>How many of the policies have a priority that is kept for administrators.</summary>
    public int ReservedPolicies { get; private set; }

    public bool IsEmpty => Sas == 0 && Policies.Count == 0;

    public int SasOf(Direction direction) => direction == Direction.In ? _inboundSas : Sas - _inboundSas;

    /// <summary>Whether a grant covers all its policies, as each does that has an entry here.</summary>
    public bool IsWithin(Grant grant)
    {
        if (_grants?.ContainsKey(grant) == true)
            return true;
        if (_outlier is null || grant.Covers(_outlier))
            _outlier = Policies.FirstOrDefault(policy => !grant.Covers(policy));
        return _outlier is null;
    }

    /// <summary>
    /// A connection that a tenant has a hand in carries only that tenant's addresses. This binds administrators and the
    /// file too, or a tenant could take a name beforehand and wait for another's policy to join it.
    /// </summary>
    public bool Admits(Entry entry) =>
        (entry is not Policy policy || _grants is null || _grants.Keys.All(grant => grant.Covers(policy)))
        && (entry.Origin.Grant is not { } own || IsWithin(own));

    /// <summary>Likewise, a tenant's SA that was put beforehand must not serve an administrator's policy.</summary>
    public bool KeepsReserved(Entry entry) => entry switch
    {
        Policy { Priority: < TenantRules.FirstPriority } => _tenantsSas == 0,
        Sa { Origin.Grant: not null } => ReservedPolicies == 0,
        _ => true,
    };

    public void Add(Entry entry)
    {
        if (entry is Policy policy)
            (_policies ??= new(ReferenceEqualityComparer.Instance)).Add(policy);
        else
            Sas++;
        Count(entry, 1);
        if (entry.Origin.Grant is { } grant)
            (_grants ??= [])[grant] = _grants.GetValueOrDefault(grant) + 1;
    }

    public void Remove(Entry entry)
    {
        if (entry is Policy policy)
            _policies!.Remove(policy);
        else
            Sas--;
        if (ReferenceEquals(entry, _outlier))
            _outlier = null;
        Count(entry, -1);
        if (entry.Origin.Grant is { } grant && --_grants![grant] == 0)
            _grants.Remove(grant);
    }

    private void Count(Entry entry, int step)
    {
        _inboundSas += entry is Sa { Settings.Direction: Direction.In } ? step : 0;
        _tenantsSas += entry is Sa { Origin.Grant: not null } ? step : 0;
        SasToInnerDestination += entry is Sa { SendsToInnerDestination: true } ? step : 0;
        ReservedPolicies += entry is Policy { Priority: < TenantRules.FirstPriority } ? step : 0;
    }
}

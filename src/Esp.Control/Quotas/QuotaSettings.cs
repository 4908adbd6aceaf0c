using Esp.Certificates;

namespace Esp.Control;

/// <summary>The <c>quotas</c> of the configuration.</summary>
/// <param name="Limits">By each quota's name, for a tenant that is not listed.</param>
internal sealed record QuotaSettings(IReadOnlyDictionary<string, long> Limits, IReadOnlyList<ListedTenant> Tenants)
{
    private const int MaxTenants = 10_000, MaxBlocks = 1024;
    private const long MostOfAny = 1L << 48;

    private static readonly string[] Names = [.. Quota.All.Select(quota => quota.Name)];

    public static QuotaSettings Read(Field? field)
    {
        Members? quotas = field?.Object([.. Names, "tenants"]);
        var limits = ReadLimits(quotas, Quota.All.ToDictionary(quota => quota.Name, quota => quota.Default));
        List<ListedTenant> tenants = [];
        HashSet<string> names = [];
        foreach (Field item in quotas?["tenants"]?.List(MaxTenants) ?? [])
        {
            Members tenant = item.Object(["name", "blocks", .. Names]);
            string? name = tenant.Required("name")?.Id();
            Prefix[] blocks =
                [.. (tenant.Required("blocks")?.OneOrMore(MaxBlocks) ?? []).Select(Addresses.Network).OfType<Prefix>()];
            if (name is not null && !names.Add(name))
                tenant.Refuse("name", "is the name of an earlier tenant too");
            var listed = new ListedTenant(name ?? "", IpResources.Of(blocks), ReadLimits(tenant, limits));
            if (blocks.Length > 0 && tenants.Find(earlier => earlier.Blocks.Contains(listed.Blocks)) is { } wider)
            {
                tenant.Refuse("blocks",
                    $"lie within those of \"{SafeText.Show(wider.Name)}\", which would always apply; list this first");
            }
            tenants.Add(listed);
        }
        return new QuotaSettings(limits, tenants);
    }

    /// <summary>The first listed tenant whose blocks contain the certificate's; or else those blocks alone.</summary>
    public Tenant TenantOf(Grant grant) =>
        ListingOf(grant) is { } listed ? new(grant, listed, listed.Limits) : new(grant, null, Limits);

    /// <summary>
    /// Whether what was put under a grant counts for a tenant. Blocks that nest count together, so that a certificate
    /// with a block more or less does not start from nothing.
    /// </summary>
    public bool Charges(Tenant tenant, Grant grant) => tenant.Listing is { } listed
        ? listed.Blocks.Contains(grant.Blocks) && ReferenceEquals(ListingOf(grant), listed)
        : Holds(tenant.Grant.Blocks, grant.Blocks) || Holds(grant.Blocks, tenant.Grant.Blocks);

    /// <summary>
    /// A certificate without addresses lies within nobody's blocks, or it could spend anyone's quotas.
    /// </summary>
    private static bool Holds(IpResources outer, IpResources inner) => outer.Contains(inner) && outer.Overlaps(inner);

    private static Dictionary<string, long> ReadLimits(Members? members, Dictionary<string, long> otherwise) =>
        Quota.All.ToDictionary(quota => quota.Name,
            quota => (long?)members?[quota.Name]?.Unsigned((ulong)quota.Least, MostOfAny) ?? otherwise[quota.Name]);

    private ListedTenant? ListingOf(Grant grant) =>
        Tenants.FirstOrDefault(listed => Holds(listed.Blocks, grant.Blocks));
}

/// <summary>All certificates within these blocks are one tenant, with these limits.</summary>
internal sealed record ListedTenant(string Name, IpResources Blocks, IReadOnlyDictionary<string, long> Limits);

/// <summary>Whom a client's use is charged to.</summary>
/// <param name="Listing">Null if the configuration does not list it.</param>
internal sealed record Tenant(Grant Grant, ListedTenant? Listing, IReadOnlyDictionary<string, long> Limits)
{
    private const int LongestName = 100;

    /// <summary>Tells it from all others. A listed name has no slash.</summary>
    public string Key => Listing?.Name ?? $"/{Grant.Digest}";

    /// <summary>For people. Long lists of blocks are cut, and end in their digest.</summary>
    public string Name => Listing?.Name ?? ($"{Grant.Blocks}" is { Length: <= LongestName } blocks ? blocks
        : $"{$"{Grant.Blocks}"[..(LongestName / 2)]}... {Grant.Digest}");

    public long this[Quota quota] => Limits[quota.Name];
}

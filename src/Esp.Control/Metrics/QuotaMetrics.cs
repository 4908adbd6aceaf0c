namespace Esp.Control;

/// <summary>The limit on table memory, and the quotas. They tell of everybody, so a tenant gets none.</summary>
internal sealed class QuotaMetrics(Gateway gateway) : IMetricSource
{
    /// <summary>Of more tenants than this, those with the most table memory have metrics.</summary>
    private const int MostTenants = 256;

    public async Task WriteAsync(MetricWriter metrics, Grant? grant)
    {
        if (grant is not null)
            return;
        (long counted, List<(Grant Grant, long[] Amounts)> holdings) = await gateway.ReadAsync(tables =>
            (tables.Holdings.TableBytes,
                tables.Holdings.ByGrant.Select(each => (each.Grant, each.Amounts.ToArray())).ToList()));
        metrics.Gauge("table_counted_bytes", "The table memory that the entries count as.").Add(counted);
        metrics.Gauge("table_limit_bytes", "The most that they may count as.").Add(gateway.TableLimit.Bytes);

        TenantQuotas quotas = gateway.Quotas;
        Metric refusals = metrics.Counter("quota_refusals", "Requests that a quota has refused.");
        foreach (Quota quota in Quota.All)
            refusals.Add(quotas.RefusalsFor(quota), ("quota", quota.Name));

        Metric used = metrics.Gauge("quota_used", "How much of a quota a tenant uses."),
            limit = metrics.Gauge("quota_limit", "How much of it the tenant may use.");
        Grant[] groups = [.. quotas.GroupHolders()];
        int bytesAt = Array.IndexOf(Quota.OnEntries, Quota.TableBytes);
        foreach (Tenant tenant in holdings.OrderByDescending(each => each.Amounts[bytesAt]).Select(each => each.Grant)
            .Concat(groups).Select(quotas.Settings.TenantOf).DistinctBy(each => each.Name).Take(MostTenants))
        {
            (int requests, int streams) = quotas.OpenOf(tenant);
            foreach ((Quota quota, long amount) in Quota.OnEntries.Zip(quotas.UseOf(tenant, holdings))
                .Concat([(Quota.Groups, groups.Count(holder => quotas.Settings.Charges(tenant, holder))),
                    (Quota.Requests, requests), (Quota.EventStreams, streams)]))
            {
                used.Add(amount, ("tenant", tenant.Name), ("quota", quota.Name));
            }
            foreach (Quota quota in Quota.All)
                limit.Add(tenant[quota], ("tenant", tenant.Name), ("quota", quota.Name));
        }
    }
}

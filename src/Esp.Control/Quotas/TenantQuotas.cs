using System.Collections.Concurrent;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>
/// Holds tenants to their quotas. Only what a tenant asks for is judged: what is stored always loads, and nothing is
/// refused that leaves a tenant with no more than it had. For any thread.
/// </summary>
internal sealed class TenantQuotas(QuotaSettings settings, TimeProvider time)
{
    /// <summary>An entry counts as one more change for each so many bytes of table memory.</summary>
    private const int BytesPerChange = 8192;

    /// <summary>The store keeps an entry's text as it came. It may exceed the table memory by so much.</summary>
    private const int SpareTextBytes = 4096;

    private readonly Lock _lock = new();
    private readonly Dictionary<string, TenantActivity> _activities = [];
    private readonly ConcurrentDictionary<Quota, long> _refusals = [];
    private readonly long _started = time.GetTimestamp();
    private volatile QuotaSettings _settings = settings;
    private int _pruneAt = 64;

    public QuotaSettings Settings => _settings;

    /// <summary>Gives the grant of each group that a tenant has put.</summary>
    public Func<IEnumerable<Grant>> GroupHolders { get; set; } = () => [];

    private double Now => time.GetElapsedTime(_started).TotalSeconds;

    public long RefusalsFor(Quota quota) => _refusals.GetValueOrDefault(quota);

    public void Reload(QuotaSettings next)
    {
        lock (_lock)
        {
            _settings = next;
            foreach (TenantActivity activity in _activities.Values)
                activity.ForgetChanges();
        }
    }

    /// <summary>Serves a request in its tenant's turn, so that others never queue behind many of one tenant.</summary>
    /// <exception cref="RefusalException">Too many wait already.</exception>
    public async Task ServeAsync(Grant? grant, Func<Task> serve, CancellationToken gone)
    {
        if (grant is null)
        {
            await serve();
            return;
        }
        Tenant tenant = _settings.TenantOf(grant);
        TenantActivity activity;
        lock (_lock)
        {
            activity = ActivityOf(tenant);
            if (activity.Requests >= tenant[Quota.Requests])
                throw Refusal(tenant, Quota.Requests, retryAfterSeconds: 1);
            activity.Requests++;
        }
        bool isServed = false;
        try
        {
            isServed = await activity.Served.WaitAsync(Timeout.Infinite, gone);
            await serve();
        }
        finally
        {
            if (isServed)
                activity.Served.Release();
            lock (_lock)
                activity.Requests--;
        }
    }

    /// <summary>Counts a stream of events, and gives the step to take when it ends.</summary>
    /// <exception cref="RefusalException">The tenant has too many.</exception>
    public Action OpenEventStream(Grant? grant)
    {
        if (grant is null)
            return () => { };
        Tenant tenant = _settings.TenantOf(grant);
        lock (_lock)
        {
            TenantActivity activity = ActivityOf(tenant);
            if (activity.EventStreams >= tenant[Quota.EventStreams])
                throw Refusal(tenant, Quota.EventStreams);
            activity.EventStreams++;
            return () =>
            {
                lock (_lock)
                    activity.EventStreams--;
            };
        }
    }

    /// <summary>Call before any work on changes. They count even if they then fail; deletions are free.</summary>
    /// <param name="hasDocuments">Whether a document is stored with them.</param>
    /// <exception cref="RefusalException">They come too fast, or an entry's text is padded.</exception>
    public void Admit(Caller caller, IReadOnlyList<Change> changes, bool hasDocuments)
    {
        if (TenantOf(caller) is not { } tenant)
            return;
        long count = hasDocuments ? 1 : 0;
        foreach (Change change in changes)
        {
            if (change.Value is not { TableBytes: var bytes })
                continue;
            if (change.Source?.Text.Length > bytes + SpareTextBytes)
            {
                throw new RefusalException(Status413PayloadTooLarge, change.Source.Path, "this entry's text may have "
                    + $"{bytes + SpareTextBytes:N0} bytes at most; leave out comments and blanks");
            }
            count += 1 + (bytes / BytesPerChange);
        }
        lock (_lock)
        {
            if (count > 0 && ActivityOf(tenant).Spend(count, tenant[Quota.ChangesPerSecond], Now) is > 0 and var wait)
                throw Refusal(tenant, Quota.ChangesPerSecond, (long)Math.Ceiling(wait));
        }
    }

    /// <summary>Call once a transaction is made. A rekey may take a tenant to twice its quotas.</summary>
    /// <exception cref="RefusalException">It adds to what is over a quota.</exception>
    public void VetEndState(Caller caller, Transaction transaction, Tables tables)
    {
        if (TenantOf(caller) is not { } tenant)
            return;
        Dictionary<Grant, bool> isCharged = [];
        long[] growth = new long[Quota.OnEntries.Length];
        foreach ((Change change, Entry? old) in transaction.Steps)
        {
            if (change.Value is { } entry)
                Quota.AddUse(growth, entry, 1);
            if (old?.Origin.Grant is { } grant && (isCharged.TryGetValue(grant, out bool known) ? known
                : isCharged[grant] = _settings.Charges(tenant, grant)))
            {
                Quota.AddUse(growth, old, -1);
            }
        }
        long[] used = UseOf(tenant, tables.Holdings.ByGrant);

        // A group that shuts a member out during a rekey has a third key for a while.
        int mostSas = caller.Owner == Owner.Group ? SaSpec.MostInRekey : 2;
        foreach ((int i, Quota quota) in Quota.OnEntries.Index())
        {
            if (growth[i] > 0 && used[i] > tenant[quota]
                && (used[i] > 2 * tenant[quota] || !Growth.IsRekey(transaction, tables, mostSas)))
            {
                throw Refusal(tenant, quota);
            }
        }
    }

    /// <summary>Call before a tenant gets a group that it has not had.</summary>
    /// <exception cref="RefusalException">It has too many.</exception>
    public void AdmitGroup(Caller caller, Grant? formerHolder)
    {
        if (TenantOf(caller) is { } tenant && (formerHolder is null || !_settings.Charges(tenant, formerHolder))
            && GroupHolders().Count(grant => _settings.Charges(tenant, grant)) >= tenant[Quota.Groups])
        {
            throw Refusal(tenant, Quota.Groups);
        }
    }

    /// <summary>In the order of <see cref="Quota.OnEntries"/>.</summary>
    public long[] UseOf(Tenant tenant, IEnumerable<(Grant Grant, long[] Amounts)> holdings)
    {
        long[] used = new long[Quota.OnEntries.Length];
        foreach ((Grant _, long[] amounts) in holdings.Where(each => _settings.Charges(tenant, each.Grant)))
        {
            for (int i = 0; i < used.Length; i++)
                used[i] += amounts[i];
        }
        return used;
    }

    public (int Requests, int EventStreams) OpenOf(Tenant tenant)
    {
        lock (_lock)
            return _activities.GetValueOrDefault(tenant.Key) is { } open ? (open.Requests, open.EventStreams) : default;
    }

    /// <summary>Null for an administrator, and for the gateway's own doing, such as a group's timed rekey.</summary>
    private Tenant? TenantOf(Caller caller) =>
        caller is { Grant: { } grant, Identity.Via: "tls" } ? _settings.TenantOf(grant) : null;

    private TenantActivity ActivityOf(Tenant tenant)
    {
        if (_activities.TryGetValue(tenant.Key, out TenantActivity? activity))
            return activity;
        if (_activities.Count >= _pruneAt)
        {
            foreach ((string key, TenantActivity idle) in _activities.Where(each => each.Value.IsIdle(Now)))
            {
                _activities.Remove(key);
                idle.Dispose();
            }
            _pruneAt = Math.Max(_pruneAt, 2 * _activities.Count);
        }
        return _activities[tenant.Key] = new TenantActivity();
    }

    /// <summary>It does not say how much is used, since that may include the entries of a wider certificate.</summary>
    private RefusalException Refusal(Tenant tenant, Quota quota, long? retryAfterSeconds = null)
    {
        _refusals.AddOrUpdate(quota, 1, (_, count) => count + 1);
        return new RefusalException(retryAfterSeconds is null ? Status403Forbidden : Status429TooManyRequests, "",
            $"this would exceed the quota \"{quota.Name}\", which allows this tenant {tenant[quota]:N0} {quota.What}"
            + (retryAfterSeconds is null ? "" : $"; try again in {retryAfterSeconds:N0} s"))
        {
            Quota = quota.Name,
            RetryAfterSeconds = retryAfterSeconds,
        };
    }
}

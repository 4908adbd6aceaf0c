using System.Security.Cryptography;
using System.Text;
using System.Text.Json;

namespace Esp.Control;

/// <summary>
/// Makes tenants' entries give way to one reading of the file, so that none hides what its tenant could not change, or
/// stops a start or a reload. A policy is never just dropped, since its traffic could then leave by a bypass.
/// </summary>
/// <param name="file">Just the file's entries.</param>
/// <param name="rest">All that was put over REST.</param>
/// <param name="isDeleted">Whether REST has deleted this entry of the file.</param>
internal sealed class Displacement(Tables file, List<Entry> rest, Func<Entry, bool> isDeleted)
{
    private const int LongestKeptId = 100;

    private readonly ILookup<string?, Policy> _restPolicies = rest.OfType<Policy>().ToLookup(each => each.Connection);
    private readonly Dictionary<(Grant, string), bool> _held = [], _covered = [];

    private readonly HashSet<string> _administrators =
        [.. rest.OfType<Policy>().Where(policy => policy.Origin.Grant is null).Select(policy => policy.Id)];

    /// <summary>The text to store for a policy or a route that has given way.</summary>
    public static byte[] TextOf(Entry entry) => entry is Policy policy
        ? JsonSerializer.SerializeToUtf8Bytes(PolicyView.From(policy), Output.Json)
        : JsonSerializer.SerializeToUtf8Bytes(RouteView.From((Route)entry), Output.Json);

    /// <summary>Whether REST's entry of that id, put with this grant, counts in place of the file's.</summary>
    public bool MayHide(Grant? grant, Entry entry) => grant is null || entry switch
    {
        Policy policy => policy.Priority >= TenantRules.FirstPriority && grant.Covers(policy)
            && (policy.Connection is null || CoversPoliciesOf(grant, policy.Connection)),
        Sa sa => HoldsSasOf(grant, sa.Connection),
        _ => new Reach(file, grant).Holds(entry),
    };

    /// <summary>What becomes of each tenant's entry: itself, another in its place, or nothing.</summary>
    /// <param name="changes">All that is to change in the tables, but for tenants' entries.</param>
    public List<(Entry Old, Entry? New)> Resolve(Tables tables, List<Change> changes)
    {
        // An SA under another id would count from its start again.
        List<(Entry Old, Entry? New)> fates = [.. rest.Where(entry => entry.Origin.Grant is not null).Select(entry =>
            (entry, file.Find(entry.Kind, entry.Id) is not { } own || MayHide(entry.Origin.Grant, own) ? entry
                : entry is Sa ? null
                : entry with { Id = FreshId(entry.Id) }))];
        if (fates.Count == 0)
            return fates;

        // Tenants' entries come last, so that theirs are the ones that clash.
        using var trial = new Transaction(tables, changes.Concat(
            fates.Select(fate => fate.New).OfType<Entry>().Select(entry => new Change(entry.Kind, entry.Id, entry))));
        HashSet<object?> clashing = new(trial.Conflicts.Select(each => each.Entry), ReferenceEqualityComparer.Instance);
        return fates.ConvertAll(fate => !clashing.Contains(fate.New) ? fate
            : (fate.Old, fate.New is Policy p ? p with { Action = PolicyAction.Discard, Connection = null } : null));
    }

    private static string FreshId(string id) => (Encoding.UTF8.GetByteCount(id) <= LongestKeptId ? $"{id}-" : "")
        + $"displaced-{RandomNumberGenerator.GetHexString(16, lowercase: true)}";

    private bool CoversPoliciesOf(Grant grant, string connection) =>
        _covered.TryGetValue((grant, connection), out bool covers) ? covers
            : _covered[(grant, connection)] = PoliciesOf(connection).All(grant.Covers);

    private bool HoldsSasOf(Grant grant, string connection)
    {
        if (!_held.TryGetValue((grant, connection), out bool holds))
        {
            _held[(grant, connection)] = holds = PoliciesOf(connection) is { Count: > 0 } policies
                && policies.All(policy => grant.Covers(policy)
                    && policy is not { Origin.Owner: Owner.File, Priority: < TenantRules.FirstPriority });
        }
        return holds;
    }

    /// <summary>Those that say whose a connection is; the file's own, if REST has taken them all away.</summary>
    private List<Policy> PoliciesOf(string connection)
    {
        IReadOnlyCollection<Policy> own = file.Connection(connection)?.Policies ?? [];
        List<Policy> policies = [.. own.Where(policy => !_administrators.Contains(policy.Id) && !isDeleted(policy)),
            .. _restPolicies[connection]];
        return policies.Count > 0 ? policies : [.. own];
    }
}

using Esp.Core;

namespace Esp.Control;

/// <summary>
/// The shared SAs that one session uses. An SA is claimed in etcd before the dataplane may use it, and stopped in the
/// dataplane before it is released; and none is claimed while its user's lease lasts. A step that fails is taken up
/// again by the next call. One thread at a time.
/// </summary>
internal sealed class Custody(Etcd etcd, DataplaneClient dataplane, ClusterSettings settings, long session)
{
    /// <summary>With more busy SAs than a checkpoint has time for, checkpoints come less often.</summary>
    private const int CheckpointsPerCall = 2 * EtcdTransaction.BatchSize;

    private const int GrantsPerRequest = 8192;

    private readonly SaRecords _records = new(etcd, settings.Node, session);
    private readonly Dictionary<string, Sa> _sas = [];
    private readonly Dictionary<string, SaClaim> _held = [];
    private readonly Dictionary<uint, SaClaim> _byGrant = [];

    /// <summary>The ids of the SAs that may have to be claimed or released.</summary>
    private readonly HashSet<string> _unsettled = [];

    /// <summary>Those that have stopped, need more numbers, or have moved on; each until etcd knows.</summary>
    private readonly HashSet<SaClaim> _stopped = [], _low = [], _moved = [];
    private readonly Queue<SaClaim> _checkpoint = [];
    private HashSet<string> _groupsHeld = [];
    private long _nextCheckpoint;
    private uint _lastGrant;

    public ServiceGroups Groups { get; private set; } = ServiceGroups.None;

    /// <summary>Whether every SA that is to be held is.</summary>
    public bool IsSettled => _unsettled.Count == 0;

    /// <summary>For how long a reserve is to last. Without etcd it cannot be renewed.</summary>
    private int ReserveSeconds => settings.OnOutage == OutageRule.Continue ? 3600 : 8;

    public void Take(ReplicaUpdate update)
    {
        foreach ((string id, Sa? sa) in update.Sas)
        {
            if (_held.TryGetValue(id, out SaClaim? claim) && sa?.Continues(claim.Sa) != true)
                claim.IsReplaced = true;
            if (sa is null)
                _sas.Remove(id);
            else
                _sas[id] = sa;
            _unsettled.Add(id);
        }
        if (update.Groups != Groups)
            _unsettled.UnionWith(_sas.Keys);
        Groups = update.Groups;
    }

    /// <summary>Lets go of every SA that is not in one of these groups.</summary>
    public async Task KeepOnlyAsync(HashSet<string> groups, CancellationToken stop)
    {
        if (!groups.SetEquals(_groupsHeld))
            _unsettled.UnionWith(_sas.Keys);
        _groupsHeld = groups;
        List<SaClaim> leaving = [.. _unsettled.Select(_held.GetValueOrDefault).OfType<SaClaim>()
            .Where(claim => claim.IsReplaced || !claim.IsOwn || !IsWanted(claim.Sa.Id))];
        foreach (SaUsage usage in await SendAsync(leaving, GrantStep.Stop))
            _byGrant[usage.Grant].ObserveEnd(usage);
        foreach (SaClaim claim in leaving)
        {
            _held.Remove(claim.Sa.Id);
            _byGrant.Remove(claim.Number);
            _stopped.Add(claim);
        }
        _unsettled.RemoveWhere(id => _held.ContainsKey(id) || !IsWanted(id));
        foreach (SaClaim[] wave in _stopped.ToArray().Chunk(SaRecords.WaveSize))
        {
            await _records.WriteAsync(wave, claim => claim.Released(), stop);
            _stopped.ExceptWith(wave);
        }
    }

    /// <summary>After <see cref="KeepOnlyAsync"/>: takes the groups' SAs whose last users have gone.</summary>
    public async Task ClaimAsync(Roster roster, CancellationToken stop)
    {
        IEnumerable<SaClaim> wanted = _unsettled.ToArray().Select(id => _sas[id])
            .Select(sa => new SaClaim(sa, SaRecord.KeyOf(sa, etcd.Keyspace), session, checked(++_lastGrant)));
        foreach (SaClaim[] wave in wanted.DistinctBy(claim => claim.Key).Chunk(SaRecords.WaveSize))
        {
            long now = DateTimeOffset.UtcNow.ToUnixTimeSeconds();
            await _records.ReadAsync(wave, stop);
            try
            {
                await _records.WriteAsync(
                    wave, claim => !claim.IsOwn && IsFree(claim, roster) ? claim.Claimed(now) : null, stop);
            }
            catch (EtcdException)
            {
                foreach (SaClaim claim in wave.Where(claim => !claim.IsOwn))
                {
                    claim.ObserveEnd(claim.Usage);
                    _stopped.Add(claim);
                }
                throw;
            }
            finally
            {
                await StartAsync([.. wave.Where(claim => claim.IsOwn)]);
            }

            // The SAs that run already must not starve while very many are claimed.
            await ReviewAsync(stop);
        }
    }

    /// <summary>Renews low reserves, and writes a part of the checkpoint. Call ten times a second.</summary>
    public async Task ReviewAsync(CancellationToken stop)
    {
        long now = Clock.Now;
        bool isCheckpoint = now >= _nextCheckpoint && _checkpoint.Count == 0;
        foreach (SaUsage usage in
            await dataplane.GetAsync<SaUsage>(Request.TakeUsage, DataplaneClient.Bytes([isCheckpoint])))
        {
            SaClaim claim = _byGrant[usage.Grant];
            claim.Observe(usage, now, ReserveSeconds);
            (claim.IsLow ? _low : _moved).Add(claim);
        }
        if (isCheckpoint)
        {
            // Less half the time between calls, or each checkpoint would come one call late.
            _nextCheckpoint = now + ((settings.CheckpointMilliseconds - 50) * Clock.Millisecond);
            foreach (SaClaim claim in _moved)
                _checkpoint.Enqueue(claim);
            _moved.Clear();
        }
        SaClaim[] some = [.. _checkpoint.Take(CheckpointsPerCall)];
        SaClaim[] due = [.. _low.Union(some).Where(claim => _byGrant.ContainsKey(claim.Number))];
        foreach (SaClaim[] wave in due.Chunk(SaRecords.WaveSize))
        {
            await _records.WriteAsync(wave, claim => claim.Checkpointed(), stop);
            await SendAsync([.. wave.Where(claim => claim.Sa.Settings.Direction == Direction.Out)], GrantStep.Extend);
            _unsettled.UnionWith(wave.Where(claim => !claim.IsOwn).Select(claim => claim.Sa.Id));
        }
        _low.Clear();
        for (int i = 0; i < some.Length; i++)
            _checkpoint.Dequeue();
    }

    private bool IsWanted(string id) =>
        _sas.TryGetValue(id, out Sa? sa) && Groups.GroupOf(sa) is { } group && _groupsHeld.Contains(group);

    /// <summary>A session that the roster lacks has ended, unless the record is the newer of the two.</summary>
    private bool IsFree(SaClaim claim, Roster roster) => claim.Record is not { Session: not 0 } record
        || (record.Session == session
            ? !_byGrant.ContainsKey(record.Grant)
            : claim.Revision <= roster.Revision && !roster.IsAlive(record.Session));

    private Task<List<SaUsage>> StartAsync(List<SaClaim> claimed)
    {
        foreach (SaClaim claim in claimed)
        {
            (_held[claim.Sa.Id], _byGrant[claim.Number]) = (claim, claim);
            _unsettled.Remove(claim.Sa.Id);
        }
        return SendAsync(claimed, GrantStep.Start);
    }

    private async Task<List<SaUsage>> SendAsync(List<SaClaim> claims, GrantStep step)
    {
        List<SaUsage> usages = [];
        foreach (SaGrant[] grants in claims.Select(claim => claim.Grant(step)).Chunk(GrantsPerRequest))
            usages.AddRange(await dataplane.GetAsync<SaUsage>(Request.Grant, DataplaneClient.Bytes(grants)));
        return usages;
    }
}

using System.Diagnostics;
using Esp.Core;

namespace Esp.Control;

/// <summary>
/// A running gateway's part in its cluster: follows etcd, and holds one session after another. A session is one lease
/// and one dataplane, and ends with either.
/// </summary>
internal sealed class ClusterMember : IDisposable
{
    private static readonly TimeSpan Pause = TimeSpan.FromMilliseconds(100), LeavingTime = TimeSpan.FromSeconds(10),
        Patience = TimeSpan.FromSeconds(30);

    private readonly Gateway _gateway;
    private readonly CancellationTokenSource _stop = new();
    private readonly LastSession _lastSession;
    private readonly Lock _lock = new();
    private Task? _sessions, _following;
    private long _rosterAt, _etcdSeenAt = Clock.Now, _takeovers, _watched = long.MaxValue;
    private string? _lastComplaint;

    public ClusterMember(Gateway gateway, Guid cluster)
    {
        (_gateway, Settings, Etcd) = (gateway, gateway.Settings.Cluster!, new Etcd(gateway.Settings));
        _lastSession = new LastSession(gateway.Settings.StateDirectory);
        Replica = new Replica(gateway, new SharedLog(Etcd), cluster, Bell);
    }

    public ClusterSettings Settings { get; }

    public IReadOnlyList<Port> Ports => _gateway.Settings.Ports;

    public Etcd Etcd { get; }

    public Replica Replica { get; }

    /// <summary>Rings when the roster or the replica has changed.</summary>
    public Bell Bell { get; } = new();

    /// <summary>The latest that was read.</summary>
    public Roster Roster { get; private set; } = Roster.Unknown;

    public bool IsLeaving { get; private set; }

    /// <summary>Why etcd has been of no use for a second or more, if it has.</summary>
    public string? EtcdFault { get; private set; }

    /// <summary>The deadline that the dataplane has.</summary>
    public long FenceAt { get; set; }

    /// <summary>The service groups that this node forwards for at this moment.</summary>
    public IReadOnlySet<string> Serving { get => Clock.Now < FenceAt ? field : new HashSet<string>(); private set; }
        = new HashSet<string>();

    /// <summary>How often this node has taken a service group.</summary>
    public long Takeovers => Interlocked.Read(ref _takeovers);

    /// <summary>Reads all shared entries. It waits for etcd, since no node keeps a copy.</summary>
    public async Task<LogReading> ReadFirstAsync(CancellationToken stop)
    {
        while (true)
        {
            try
            {
                return await Replica.ReadAsync(stop);
            }
            catch (EtcdException error)
            {
                Complain($"waiting for {error.Message}");
            }
        }
    }

    public void Start()
    {
        _sessions ??= RepeatAsync(RunSessionAsync);
        _following ??= Task.WhenAll(RepeatAsync(WatchAsync), RepeatAsync(FollowAsync));
    }

    /// <summary>Hands the service groups over, as far as that can be done in a short time.</summary>
    public async Task LeaveAsync()
    {
        IsLeaving = true;
        Bell.Ring();
        await Bell.WaitAsync(
            _sessions ?? Task.CompletedTask, EtcdFault is null ? LeavingTime : Pause, CancellationToken.None);
        await _stop.CancelAsync();
        await Bell.WaitAsync(_following ?? Task.CompletedTask, Pause, CancellationToken.None);
    }

    /// <summary>
    /// Runs a step that commits, against all that other nodes have committed, and again if one gets in first. Returns
    /// once the packets of every fit node use the change, or a node has failed to say so for as long as a lease.
    /// </summary>
    public async Task<T> ChangeAsync<T>(Func<Task<T>> step)
    {
        if (EtcdFault is { } fault)
            throw new EtcdException($"nothing can change without {fault}");
        for (var waited = Stopwatch.StartNew(); ;)
        {
            try
            {
                await Replica.CatchUpAsync(CancellationToken.None);
                T result = await step();
                long serial = Replica.Head.Serial;
                await WaitUntilAsync(Settings.Lease < Patience ? Settings.Lease : Patience,
                    roster => roster.Peers.All(peer => !peer.IsFit || peer.State!.Serial >= serial));
                return result;
            }
            catch (OvertakenException) when (waited.Elapsed < Patience)
            {
                await Task.Delay(Random.Shared.Next(10));
            }
        }
    }

    public async Task<bool> WaitUntilAsync(TimeSpan most, Func<Roster, bool> holds)
    {
        for (var waited = Stopwatch.StartNew(); waited.Elapsed < most && !IsLeaving;)
        {
            Task next = Bell.Next;
            if (holds(Roster))
                return true;
            await Bell.WaitAsync(next, Pause, CancellationToken.None);
        }
        return false;
    }

    /// <summary>Reads the roster, in one step with a change to it if there is any.</summary>
    public async Task<Roster> RefreshAsync(CancellationToken stop, EtcdTransaction? change = null, bool once = false)
    {
        long asked = Clock.Now;
        var roster = new Roster(await Etcd.RunAsync(
            (change ?? Etcd.Begin()).Get(Roster.Folder, Keyspace.EndOf(Roster.Folder)), stop, once));
        lock (_lock)
        {
            // Replies can overtake each other; and revisions start lower after etcd has been restored.
            if (roster.Revision < Roster.Revision && asked < _rosterAt)
                return Roster;
            (bool isNews, Roster, _rosterAt) = (roster.Revision != Roster.Revision, roster, Clock.Now);
            if (isNews)
                Bell.Ring();
            return roster;
        }
    }

    /// <param name="fault">Null if etcd has answered.</param>
    public void NoteEtcd(string? fault)
    {
        _etcdSeenAt = fault is null ? Clock.Now : _etcdSeenAt;
        if (fault is not null && Clock.Now - _etcdSeenAt < Clock.Second)
            return;
        if ((fault is null) != (EtcdFault is null))
            Terminal.Warn(fault is null ? "cluster: etcd answers again" : $"cluster: cannot reach {fault}");
        (EtcdFault, _lastComplaint) = (fault, fault is null && EtcdFault is not null ? null : _lastComplaint);
    }

    public void NoteGroups(IReadOnlySet<string> before, IReadOnlySet<string> now)
    {
        Serving = now;
        foreach (string group in before.Except(now))
            Terminal.Say($"esp: cluster: gave up the service group {group}");
        foreach (string group in now.Except(before))
        {
            Interlocked.Increment(ref _takeovers);
            Terminal.Say($"esp: cluster: took the service group {group}");
        }
    }

    /// <summary>Says nothing twice in a row, nor during an outage that has been reported.</summary>
    public void Complain(string trouble)
    {
        if (EtcdFault is null && Interlocked.Exchange(ref _lastComplaint, trouble) != trouble)
            Terminal.Warn($"cluster: {trouble}");
    }

    public void Dispose()
    {
        _stop.Cancel();
        _stop.Dispose();
        Etcd.Dispose();
    }

    private async Task RepeatAsync(Func<CancellationToken, Task> step)
    {
        CancellationToken stop = _stop.Token;
        await Task.Yield();
        while (!IsLeaving && !stop.IsCancellationRequested)
        {
            try
            {
                await step(stop);
            }
            catch (Exception error)
            {
                // Not another exception's message, which could quote an entry.
                if (error is not DataplaneLostException && !IsLeaving)
                    Complain(error is FailureException ? error.Message : $"{error.GetType()}\n{error.StackTrace}");
                await Task.Delay(Pause, CancellationToken.None);
            }
        }
    }

    /// <summary>A watch only says when to read again, so nothing is lost with one.</summary>
    private async Task WatchAsync(CancellationToken stop)
    {
        _watched = Math.Min(_watched, (await RefreshAsync(stop)).Revision);
        if (await Etcd.WatchAsync(Roster.Folder, _watched,
            revision => (_watched = revision) > Roster.Revision ? RefreshAsync(stop) : Task.CompletedTask, stop))
        {
            _watched = long.MaxValue;
            Terminal.Say("esp: cluster: etcd has compacted what this node was to watch, so it reads the state anew");
        }
        await Task.Delay(Pause, stop);
    }

    private async Task FollowAsync(CancellationToken stop)
    {
        Task next = Bell.Next;
        if (Replica.Fault is not null)
            await Task.Delay(10 * Pause, stop);
        if (_gateway.IsReady && (Roster.Head?.Id != Replica.Head.Id || Replica.Fault is not null))
            await Replica.CatchUpAsync(stop);
        await Bell.WaitAsync(next, 5 * Pause, stop);
    }

    private async Task RunSessionAsync(CancellationToken stop)
    {
        if (!_gateway.IsReady || await TryOpenSessionAsync(stop) is not var (dataplane, session))
        {
            await Task.Delay(Pause, stop);
            return;
        }
        using var end = CancellationTokenSource.CreateLinkedTokenSource(stop);
        var keeper = new LeaseKeeper(this, dataplane, session);
        Task keeping = keeper.RunAsync(end.Token);
        Task serving = new Steward(this, dataplane, session, keeper).RunAsync(end.Token);
        Task first = await Task.WhenAny(keeping, serving);
        await end.CancelAsync();
        await Task.WhenAll(keeping, serving).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        Replica.Unsubscribe();
        if (first == keeping && first.IsCompletedSuccessfully)
            Terminal.Warn("cluster: this node's lease has ended");

        // Only once the dataplane has stopped or gone may others take over early.
        await LeaseKeeper.StandDownAsync(dataplane).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        NoteGroups(Serving, new HashSet<string>());
        FenceAt = 0;
        await Etcd.RevokeLeaseAsync(session, stop).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        await first;
    }

    /// <summary>Null without etcd, and while another node has this name.</summary>
    private async Task<(DataplaneClient, long)?> TryOpenSessionAsync(CancellationToken stop)
    {
        DataplaneClient dataplane = _gateway.Dataplane;
        try
        {
            // An earlier control plane may have left it with grants, of which this one knows nothing.
            await LeaseKeeper.StandDownAsync(dataplane);
            Roster roster = await RefreshAsync(stop);
            NoteEtcd(null);
            if (roster[Settings.Node].Session is not 0 and long earlier)
            {
                if (!_lastSession.Is(earlier))
                {
                    Complain($"waiting for the lease of another node named {Settings.Node} to end");
                    return null;
                }
                await Etcd.RevokeLeaseAsync(earlier, stop);
            }
            long session = await Etcd.GrantLeaseAsync(Settings.LeaseSeconds, stop);
            _lastSession.Set(session);
            string key = Roster.NodeKey(Settings.Node);
            roster = await RefreshAsync(stop, Etcd.Begin().If(key, 0).Put(key, Steward.Starting, session));
            return roster.IsAlive(session) ? (dataplane, session) : null;
        }
        catch (EtcdException error)
        {
            NoteEtcd(error.Message);
            return null;
        }
    }
}

using System.Collections.Concurrent;
using System.Diagnostics;

namespace Esp.Control;

/// <summary>
/// Takes and gives up service groups for one session. Each round works from the roster as it is then, so a round that
/// etcd cuts short needs no undoing.
/// </summary>
internal sealed class Steward(ClusterMember member, DataplaneClient dataplane, long session, LeaseKeeper keeper)
{
    public static readonly NodeRecord Starting = new("starting", 0);

    private static readonly TimeSpan Period = TimeSpan.FromMilliseconds(100);

    /// <summary>An SA that another node does not let go holds up the replies to changes for no longer.</summary>
    private static readonly TimeSpan LongestUnsettled = TimeSpan.FromSeconds(2);

    private readonly Custody _custody = new(member.Etcd, dataplane, member.Settings, session);
    private readonly IvRanges _ivs = new(member.Etcd);
    private readonly string _node = member.Settings.Node;
    private readonly Stopwatch _unsettledFor = new();
    private readonly long _firstSerial = member.Roster.Head?.Serial ?? 0;
    private ServiceAddress[] _addresses = [];
    private HashSet<string> _groups = [];

    /// <summary>For each group of its own, the last commit when it got it.</summary>
    private Dictionary<string, long> _takenAt = [];
    private long _serial, _settledSerial;

    /// <summary>Returns once the node is leaving and has handed everything over.</summary>
    public async Task RunAsync(CancellationToken stop)
    {
        await Rehearsal.RunAsync(member, dataplane, session, stop);
        ConcurrentQueue<ReplicaUpdate> updates = await member.Replica.SubscribeAsync();
        while (true)
        {
            Task next = member.Bell.Next;
            bool isLeaving = member.IsLeaving;
            while (updates.TryDequeue(out ReplicaUpdate? update))
            {
                _custody.Take(update);
                _serial = update.Serial;
            }
            try
            {
                await RunRoundAsync(isLeaving ? "stopping" : FindFault(), stop);
            }
            catch (EtcdException error)
            {
                member.Complain(error.Message);
            }
            if (isLeaving)
                return;
            await Bell.WaitAsync(next, Period, stop);
        }
    }

    // After a long absence, a node must not serve under entries that have gone.
    private string? FindFault() => keeper.LinkFault ?? member.Replica.Fault
        ?? (member.Roster.Head?.Cluster != member.Replica.Head.Cluster ? "etcd holds another cluster"
            : _serial < Math.Min(_firstSerial, member.Roster.Head.Serial) ? "catching up"
            : null);

    private async Task RunRoundAsync(string? fault, CancellationToken stop)
    {
        Roster roster = member.Roster;
        Dictionary<string, string> targets = Placement.Of(
            _custody.Groups.All.Select(group => (group.Id, roster.HolderOf(group.Id)?.Node)),
            [.. roster.Peers.Select(peer => peer.Name == _node ? peer with { State = new(fault, 0) } : peer)]);
        HashSet<string> own = [.. targets.Where(target => target.Value == _node).Select(target => target.Key)];

        await HoldAsync(Servable(roster, own), stop);
        await _ivs.SupplyAsync(dataplane, stop);
        roster = await PublishAsync(fault,
            [.. roster.HeldBy(session).Except(own).Concat(own.Where(group => roster.HolderOf(group) is null))
                .Select(group => (group, targets.GetValueOrDefault(group)))], roster, stop);
        await HoldAsync(Servable(roster, own), stop);
        await _custody.ClaimAsync(roster, stop);
        await _custody.ReviewAsync(stop);

        if (_custody.IsSettled)
            _unsettledFor.Reset();
        else
            _unsettledFor.Start();
        if (_custody.IsSettled || _unsettledFor.Elapsed > LongestUnsettled)
            _settledSerial = _serial;
        await PublishAsync(fault, [], roster, stop);
    }

    /// <summary>A change may have been acknowledged while this node was unfit, so a new group waits for it.</summary>
    private HashSet<string> Servable(Roster roster, HashSet<string> own)
    {
        long head = roster.Head?.Serial ?? 0;
        _takenAt = roster.HeldBy(session).Intersect(own)
            .ToDictionary(group => group, group => Math.Min(head, _takenAt.GetValueOrDefault(group, head)));
        return [.. _takenAt.Where(each => each.Value <= _serial).Select(each => each.Key)];
    }

    /// <summary>Answers for just these groups' addresses, and lets go of all other groups' SAs.</summary>
    private async Task HoldAsync(HashSet<string> groups, CancellationToken stop)
    {
        ServiceAddress[] addresses =
            [.. _custody.Groups.All.Where(group => groups.Contains(group.Id)).SelectMany(group => group.Addresses)];
        if (!addresses.SequenceEqual(_addresses))
            await dataplane.SendAsync(Request.SetServiceAddresses, DataplaneClient.Bytes(_addresses = addresses));
        HashSet<string> before = _groups;
        _groups = groups;
        member.NoteGroups(before, groups);
        await _custody.KeepOnlyAsync(groups, stop);
    }

    /// <summary>Writes what has changed of the node's state and groups, in one step. Gives the roster.</summary>
    /// <param name="moves">A group goes straight to its next holder, if it has one, which saves a write.</param>
    private async Task<Roster> PublishAsync(
        string? fault, List<(string Group, string? To)> moves, Roster roster, CancellationToken stop)
    {
        var state = new NodeRecord(fault, _settledSerial);
        if (state == roster[_node].State && moves.Count == 0)
            return roster;
        EtcdTransaction change = member.Etcd.Begin()
            .IfLeased(Roster.NodeKey(_node), session).Put(Roster.NodeKey(_node), state, session);
        foreach ((string group, string? node) in moves)
        {
            string key = Roster.GroupKey(group);
            change.If(key, roster.HolderOf(group)?.Revision ?? 0);
            if (node is null)
                change.Delete(key);
            else
                change.Put(key, node, roster[node].Session);
        }
        foreach (string node in moves.Select(move => move.To).OfType<string>().Where(node => node != _node).Distinct())
            change.IfLeased(Roster.NodeKey(node), roster[node].Session);
        return await member.RefreshAsync(stop, change);
    }
}

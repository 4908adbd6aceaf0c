using System.Collections.Concurrent;

namespace Esp.Control;

/// <summary>What the dataplane has taken from the log.</summary>
/// <param name="Sas">The shared SAs that have changed; null for one that has gone.</param>
internal sealed record ReplicaUpdate(long Serial, ServiceGroups Groups, List<(string Id, Sa? Sa)> Sas);

/// <summary>
/// Keeps the gateway's shared entries equal to the cluster's log. Its state changes only in the gateway's turn.
/// </summary>
internal sealed class Replica(Gateway gateway, SharedLog log, Guid cluster, Bell bell)
{
    private ConcurrentQueue<ReplicaUpdate>? _updates;

    /// <summary>How far the tables have come.</summary>
    public LogHead Head { get; private set; } = LogHead.Before(cluster);

    public ServiceGroups Groups { get; private set; } = ServiceGroups.None;

    /// <summary>Why the last commits cannot be applied here, if they cannot.</summary>
    public string? Fault { get; private set; }

    /// <summary>A stamp for the rows of a new commit.</summary>
    public static long NewStamp() => Random.Shared.NextInt64(1, long.MaxValue);

    public Task<LogReading> ReadAsync(CancellationToken stop) => log.ReadAsync(Head, stop);

    /// <summary>Returns once the tables hold all that was committed before the call.</summary>
    public async Task CatchUpAsync(CancellationToken stop)
    {
        try
        {
            for (bool isDone = false; !isDone;)
            {
                // In turn, or a commit of this node's own would be read back while it is being applied.
                using LogReading reading = await log.ReadAsync(await gateway.ReadAsync(_ => Head), stop);
                isDone = reading.Head == reading.After || await gateway.AdoptAsync(reading)
                    || Head.Serial >= reading.Head.Serial;
            }
            Fault = null;
        }
        catch (FailureException error) when (error is not (EtcdException or DataplaneLostException) && gateway.IsReady)
        {
            Fault = error.Message;
            throw;
        }
    }

    /// <summary>In turn: commits the shared part of a transaction. Gives the head, for <see cref="Advance"/>.</summary>
    /// <exception cref="OvertakenException"/>
    public async Task<LogHead> CommitAsync(Transaction transaction)
    {
        List<SharedRow> rows = [.. transaction.Steps.Where(IsShared).Select(step => SharedRow.Of(step.Change.Kind,
            step.Change.Id, step.Change.Value?.Origin ?? default,
            step.Change.Value is null ? null : step.Change.Source!.Memory.ToArray()))];
        try
        {
            return rows.Count == 0 ? Head : await log.CommitAsync(Head, rows, CancellationToken.None);
        }
        finally
        {
            SharedRow.Wipe(rows);
        }
    }

    /// <summary>In turn: puts a service group, or with null deletes it. Says whether it was there.</summary>
    /// <exception cref="OvertakenException"/>
    public async Task<bool> CommitAsync(string id, ServiceGroup? group, byte[]? text)
    {
        List<ServiceGroup> others = [.. Groups.All.Where(other => other.Id != id)];
        bool existed = others.Count < Groups.All.Count;
        if (group is null && !existed)
            return false;
        var groups = new ServiceGroups(group is null ? others : [.. others, group]);
        SharedRow row = new(ServiceGroups.Kind, id, null, 0, NewStamp(), text);
        Advance(await log.CommitAsync(Head, [row], CancellationToken.None), groups, []);
        return existed;
    }

    /// <summary>In turn, once the dataplane has the changes.</summary>
    public void Advance(LogHead head, ServiceGroups groups, IEnumerable<(Change Change, Entry? Old)> steps)
    {
        if (head == Head)
            return;
        (Head, Groups) = (head, groups);
        _updates?.Enqueue(new ReplicaUpdate(head.Serial, groups, [.. steps.Where(IsShared)
            .Where(step => step.Change.Kind == EntryKind.Sa)
            .Select(step => (step.Change.Id, (Sa?)step.Change.Value))]));
        bell.Ring();
    }

    /// <summary>All shared SAs, and from then on each change. An earlier queue gets no more.</summary>
    public Task<ConcurrentQueue<ReplicaUpdate>> SubscribeAsync() => gateway.ReadAsync(tables => _updates = new(
    [
        new ReplicaUpdate(Head.Serial, Groups,
            [.. tables.All(EntryKind.Sa).Where(sa => sa.Origin.IsShared).Select(sa => (sa.Id, (Sa?)sa))]),
    ]));

    public void Unsubscribe() => _updates = null;

    private static bool IsShared((Change Change, Entry? Old) step) =>
        (step.Change.Value ?? step.Old) is { Origin.IsShared: true };
}

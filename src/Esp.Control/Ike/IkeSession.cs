using System.Text.Json;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>
/// What one IKE daemon has installed, and the entries that stand for it. None of it is stored: the daemon says it all
/// again when it opens its next session. One caller at a time.
/// </summary>
internal sealed class IkeSession(Gateway gateway, HoldLimit limit, Caller caller, string name)
{
    private readonly Dictionary<ulong, IkeSa> _sas = [];
    private readonly Dictionary<string, IkeSa> _sasById = [];
    private readonly IkePolicies _policies = new();

    public string Name => name;

    /// <summary>Makes the entries of IKE equal to these, at once. Gives a notice of each that is left out.</summary>
    /// <param name="isResumed">Whether this daemon had the session before, so that a drop it lacks may go.</param>
    public async Task<List<NoticeView>> OpenAsync(List<IkeSa> sas, List<IkePolicy> policies, bool isResumed)
    {
        List<NoticeView> refusals = [];
        foreach (IkeSa sa in sas)
            _sasById.TryAdd(sa.Id, _sas[sa.Number] = sa);
        foreach (IkePolicy policy in policies.DistinctBy(policy => policy.Number))
        {
            if (policy.Fault is { } fault)
                refusals.Add(new(NoticeKind.Refusal) { Detail = fault });
            else
                _policies.Add(policy, _sas.GetValueOrDefault(policy.Sa));
        }
        await gateway.CommitAsync(caller, (tables, batch) =>
        {
            foreach (Sa old in Own<Sa>(tables, EntryKind.Sa))
            {
                SaEnds? ends = _sasById.GetValueOrDefault(old.Id)?.Ends;
                if (ends is null || FaultOfEnds(ends.ApplyTo(old.Settings)) is not null)
                    batch.Delete(old.Kind, old.Id);
                else if (ends.ApplyTo(old.Settings) != old.Settings)
                    ends.Move(batch, old);
            }
            Write(batch, Replacement(tables, _policies, hasDaemonGone: !isResumed));
        });
        return refusals;
    }

    /// <summary>Deletes the SAs of IKE and holds its policies, at once.</summary>
    public Task CloseAsync() => gateway.CommitAsync(caller, (tables, batch) =>
    {
        foreach (Sa old in Own<Sa>(tables, EntryKind.Sa))
            batch.Delete(old.Kind, old.Id);
        Write(batch, Replacement(tables, new IkePolicies(), hasDaemonGone: true));
    });

    public async Task AddSaAsync(IkeSa sa, Members request, Document body)
    {
        if (_sasById.TryGetValue(sa.Id, out IkeSa? twin) && twin.Number != sa.Number)
            throw new RefusalException(Status409Conflict, "spi", "is that of another SA with the same selectors");
        if (_sas.TryGetValue(sa.Number, out IkeSa? earlier) && earlier.Id != sa.Id)
            throw new RefusalException(Status409Conflict, "number", "is that of another SA");
        await gateway.CommitAsync(caller, (_, batch) => RefuseStrangeEnds(IkeKeys.Put(batch, sa, request, body)));
        sa.MarkInstalled();
        _sasById[sa.Id] = _sas[sa.Number] = sa;
    }

    public async Task MoveSaAsync(ulong number, SaEnds ends)
    {
        IkeSa sa = Find(number);
        await gateway.CommitAsync(caller, (tables, batch) =>
        {
            if (tables.Find(EntryKind.Sa, sa.Id) is Sa { Origin.Owner: Owner.Ike } old)
                RefuseStrangeEnds(ends.Move(batch, old));
        });
        sa.Move(ends);
    }

    public async Task<SaUseView> QuerySaAsync(ulong number)
    {
        SaStatus status = (await gateway.Dataplane.GetSasAsync([Find(number).Id]))[0];
        return status.Condition == SaCondition.Missing
            ? throw new RefusalException(Status404NotFound, "number", "the gateway has lost this SA")
            : new(status.Packets, status.Bytes, status.Packets == 0 ? null : status.IdleSeconds);
    }

    public async Task DeleteSaAsync(ulong number)
    {
        if (_sas.Remove(number, out IkeSa? sa) && _sasById.GetValueOrDefault(sa.Id) == sa && _sasById.Remove(sa.Id))
        {
            await ApplyAsync(tables => tables.Find(EntryKind.Sa, sa.Id) is { Origin.Owner: Owner.Ike }
                ? [new Change(EntryKind.Sa, sa.Id, null)]
                : []);
        }
    }

    public async Task AddPolicyAsync(IkePolicy policy)
    {
        if (policy.Fault is { } fault)
            throw new RefusalException(Status400BadRequest, "", fault);
        if (_policies.Has(policy.Number))
            throw new RefusalException(Status409Conflict, "number", "is that of another policy");
        IkeSa? sa = _sas.GetValueOrDefault(policy.Sa);
        if (IkePolicies.PeerOf(policy, sa) is { } peer)
            await DemandRoomAsync(policy, IkePolicies.ConnectionOf(policy, sa), peer);
        Uses uses = _policies.Add(policy, sa);
        try
        {
            await ApplyAsync(uses.Differences);
        }
        catch
        {
            _policies.Remove(policy.Number);
            throw;
        }
    }

    public Task DeletePolicyAsync(ulong number) =>
        _policies.Remove(number) is { } uses ? ApplyAsync(uses.Differences) : Task.CompletedTask;

    /// <summary>Catches up on whatever no event has told: an outage, or an operator's deletion.</summary>
    public async Task<List<NoticeView>> ReviewAsync()
    {
        await ApplyAsync(tables => _policies.All.SelectMany(uses => uses.Differences(tables)));
        return await ReviewAsync([.. _sas.Values]);
    }

    /// <summary>What the daemon must do about one of the gateway's events.</summary>
    public async Task<List<NoticeView>> TranslateAsync(JsonElement happening)
    {
        if (Text("event") is not { } kind || !Words.Events.Names.Contains(kind))
            return [];
        IkeSa? sa = _sasById.GetValueOrDefault(Text("sa") ?? "");
        return Words.Events.Parse(kind) switch
        {
            EventKind.SoftLifetime or EventKind.HardLifetime or EventKind.SequenceWarning when sa is not null =>
                await ReviewAsync([sa]),
            EventKind.NatMapping when sa is not null =>
                [sa.Notice(NoticeKind.Mapping) with { Source = Text("source"), SourcePort = Number("sourcePort") }],
            EventKind.SaNeeded when _policies.TrapOf(Text("policy")!) is { } trap =>
            [
                new(NoticeKind.Acquire)
                {
                    Reqid = trap.Reqid,
                    Source = Text("source"),
                    Destination = Text("destination"),
                    Protocol = Number("protocol"),
                    SourcePort = Number("sourcePort"),
                    DestinationPort = Number("destinationPort"),
                },
            ],
            _ => [],
        };

        string? Text(string field) => happening.TryGetProperty(field, out JsonElement value) ? value.GetString() : null;

        int? Number(string field) => happening.TryGetProperty(field, out JsonElement value) ? value.GetInt32() : null;
    }

    private static IEnumerable<T> Own<T>(Tables tables, EntryKind kind) =>
        tables.All(kind).Where(entry => entry.Origin.Owner == Owner.Ike).Cast<T>();

    private static void Write(Batch batch, IEnumerable<Change> changes)
    {
        foreach (Change change in changes)
        {
            if (change.Value is Policy policy)
            {
                batch.Put(change.Kind, change.Id,
                    JsonSerializer.SerializeToNode(PolicyView.From(policy) with { Owner = null }, Output.Json)!);
            }
            else
            {
                batch.Delete(change.Kind, change.Id);
            }
        }
    }

    /// <summary>Makes all policies of IKE those of <paramref name="next"/>, and holds what that leaves open.</summary>
    private IEnumerable<Change> Replacement(Tables tables, IkePolicies next, bool hasDaemonGone)
    {
        ILookup<string, Policy> present = Own<Policy>(tables, EntryKind.Policy).ToLookup(old => IkeNames.Bare(old).Id);
        IEnumerable<Uses> ended = present.Select(olds => IkeNames.Bare(olds.First()))
            .Where(bare => next.Find(bare) is null)
            .Select(bare => new Uses(bare) { Peer = _policies.Find(bare)?.Peer });
        return next.All.Concat(ended)
            .SelectMany(uses => uses.Differences(tables, [.. present[uses.Bare.Id]], hasDaemonGone));
    }

    /// <summary>
    /// A child needs room if its selectors are new, or if it shares them with another connection's child. One that
    /// takes the place of a trap or a hold has that one's room, and a rekey has its predecessor's.
    /// </summary>
    private Task<bool> DemandRoomAsync(IkePolicy policy, string connection, string peer) => gateway.ReadAsync(tables =>
    {
        Policy bare = Selector.Between(policy.Local, policy.Remote);
        bool needsRoom = _policies.Find(bare) is { } uses
            ? uses.PeersByConnection.Count > 0 && !uses.PeersByConnection.ContainsKey(connection)
            : !new Uses(bare).Present(tables).Any();
        if (needsRoom)
            limit.Admit(tables.Ike, bare, peer, _policies.PairsInUseBy(peer));
        return needsRoom;
    });

    private async Task<List<NoticeView>> ReviewAsync(IkeSa[] sas)
    {
        TimeSpan[] ages = [.. sas.Select(sa => sa.Age)];
        SaStatus[] statuses = await gateway.Dataplane.GetSasAsync(sas.Select(sa => sa.Id));
        return [.. sas.Select((sa, i) => sa.Review(statuses[i], ages[i])).OfType<NoticeView>()];
    }

    /// <summary>Most calls change nothing, and then cost no write to the disk.</summary>
    private async Task ApplyAsync(Func<Tables, IEnumerable<Change>> differences)
    {
        if (await gateway.ReadAsync(tables => differences(tables).Any()))
            await gateway.CommitAsync(caller, (tables, batch) => Write(batch, differences(tables)));
    }

    private IkeSa Find(ulong number) => _sas.GetValueOrDefault(number)
        ?? throw new RefusalException(Status404NotFound, "number", "this session has no such SA");

    private void RefuseStrangeEnds(Sa sa)
    {
        if (FaultOfEnds(sa.Settings) is { } fault)
            throw new RefusalException(Status400BadRequest, "", fault);
    }

    /// <summary>A daemon that listens on the host's other interfaces too could agree on an end without ESP.</summary>
    private string? FaultOfEnds(SaSettings sa)
    {
        Address near = sa.Direction == Direction.Out ? sa.Source : sa.Destination;
        return sa.Mode == SaMode.Transport || gateway.Settings.Ports.Any(port =>
            port.Side == Side.Unprotected && port.Addresses.Any(own => own.Address == near))
            ? null
            : $"{near} is no unprotected port's address; keep the daemon to the port's hostInterface";
    }
}

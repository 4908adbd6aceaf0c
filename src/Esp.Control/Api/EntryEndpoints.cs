using System.ComponentModel;
using System.Globalization;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>SAs, policies, routes and neighbours, one at a time and in transactions.</summary>
internal sealed class EntryEndpoints(Gateway gateway)
{
    public const int MaxChanges = 100_000;
    private const int DefaultLimit = 1000, MaxLimit = 10_000;

    private const string ActsAs =
        "\"ike\" to act as an IKE daemon: what it puts is that owner's, and it changes no other's.";

    private static readonly int[] Unapplied =
        [Status409Conflict, Status412PreconditionFailed, Status507InsufficientStorage];

    public void Map(RouteGroupBuilder v1)
    {
        Map(v1, EntryKind.Sa, "SA", DescribeSasAsync);
        Map(v1, EntryKind.Policy, "policy", Each<Policy, PolicyView>(PolicyView.From));
        Map(v1, EntryKind.Route, "route", Each<Route, RouteView>(RouteView.From));
        Map(v1, EntryKind.Neighbor, "neighbor", Each<Neighbor, NeighborView>(NeighborView.From));
        v1.MapPatch("sas/{id}", MoveAsync).WithTags("sas")
            .WithSummary("Change an SA's addresses or UDP ports, and keep its keys and sequence state")
            .Takes<SaEndsView>().Refuses([Status404NotFound, .. Unapplied]);
        v1.MapPost("transactions", TransactAsync).WithTags("transactions")
            .WithSummary("Make many changes, all or none").Takes<TransactionRequest>().Refuses(Unapplied);
    }

    private static Func<List<Entry>, Task<TView[]>> Each<TEntry, TView>(Func<TEntry, TView> describe) =>
        entries => Task.FromResult(entries.Cast<TEntry>().Select(describe).ToArray());

    private static RefusalException NotFound(string noun) => new(Status404NotFound, "id", $"no {noun} has this id");

    private static string ValidId(string id) =>
        Ids.Fault(id) is { } fault ? throw new RefusalException(Status400BadRequest, "id", fault) : id;

    public static int ReadLimit(string? text, int usual = DefaultLimit, int most = MaxLimit) => text is null ? usual
        : int.TryParse(text, NumberStyles.None, null, out int limit) && limit > 0 && limit <= most ? limit
        : throw new RefusalException(Status400BadRequest, "limit", $"must be a whole number from 1 to {most}");

    private static Owner? ReadOwner(string? word) => word is null ? null
        : Words.Owners.Names.Contains(word.ToLowerInvariant()) ? Words.Owners.Parse(word.ToLowerInvariant())
        : throw new RefusalException(
            Status400BadRequest, "owner", $"must be one of {string.Join(", ", Words.Owners.Names)}");

    private static Caller CallerAs(HttpRequest request, string? owner)
    {
        if (ReadOwner(owner) is null or Owner.Rest)
            return request.HttpContext.Caller();
        request.HttpContext.DemandWholeGateway();
        return ReadOwner(owner) == Owner.Ike
            ? request.HttpContext.Caller() with { Owner = Owner.Ike }
            : throw new RefusalException(Status400BadRequest, "owner", "must be rest or ike for a change");
    }

    /// <summary>The change is on the disk, so a dataplane that dies now must not make the reply an error.</summary>
    private static async Task<TView> DescribeStoredAsync<TView>(Entry entry, Func<List<Entry>, Task<TView[]>> describe)
    {
        try
        {
            return (await describe([entry]))[0];
        }
        catch (FailureException) when (entry is Sa sa)
        {
            return (TView)(object)SaView.From(sa, default);
        }
    }

    private static Precondition? ConditionOf(HttpRequest request) =>
        Precondition.Of(request.Headers.IfMatch, request.Headers.IfNoneMatch);

    private EntryReader ReaderFor(HttpRequest request) => gateway.Reader.For(request.HttpContext.Caller().Grant);

    private void Map<TView>(
        RouteGroupBuilder v1, EntryKind kind, string noun, Func<List<Entry>, Task<TView[]>> describe)
    {
        RouteGroupBuilder group = v1.MapGroup(Words.Kinds[kind]).WithTags(Words.Kinds[kind]);
        group.MapGet("", async (HttpContext context,
            [Description("The most items to give: 1 to 10000, and 1000 by default.")] string? limit,
            [Description("The \"next\" of the page before.")] string? after,
            [Description("Only this owner's: file, rest, ike or group.")] string? owner) =>
        {
            int most = ReadLimit(limit);
            List<Entry> entries =
                await ListAsync(context.Caller().Grant, kind, after ?? "", most + 1, ReadOwner(owner));
            string? next = entries.Count > most ? entries[most - 1].Id : null;
            return new Page<TView>(await describe([.. entries.Take(most)]), next);
        }).WithSummary($"List each {noun}, by id").Refuses(Status400BadRequest);

        group.MapDelete("", (HttpContext context, [Description("file, rest, ike or group. Required.")] string? owner) =>
            FlushAsync(context.Caller(), kind, ReadOwner(owner)
                ?? throw new RefusalException(Status400BadRequest, "owner", "is required, or else an id")))
            .WithSummary($"Delete each {noun} of one owner").Refuses([Status400BadRequest, .. Unapplied]);

        group.MapGet("{id}", async (string id, HttpContext context) =>
        {
            Grant? grant = context.Caller().Grant;
            Entry entry = await gateway.ReadAsync(tables => new Reach(tables, grant).Find(kind, id))
                ?? throw NotFound(noun);
            TView view = (await describe([entry]))[0];
            context.Response.Headers.ETag = gateway.TagOf(entry);
            return view;
        }).WithSummary($"Show one {noun}, with its ETag").Refuses(Status404NotFound);

        group.MapPut("{id}", async (string id, HttpRequest request, [Description(ActsAs)] string? owner) =>
        {
            using Document body = await RequestBody.ReadAsync(request);
            Entry? entry = ReaderFor(request).Read(kind, body.Root!, ValidId(id));
            Outcome outcome = await CommitAsync(CallerAs(request, owner), body,
                [new Change(kind, id, entry) { Source = body.Root, Condition = ConditionOf(request) }]);
            request.HttpContext.Response.Headers.ETag = gateway.TagOf(entry!);
            TView view = await DescribeStoredAsync(entry!, describe);
            if (view is SaView sa)
                view = (TView)(object)(sa with { Warnings = outcome.Warnings });
            string location = $"/v1/{Words.Kinds[kind]}/{Uri.EscapeDataString(id)}";
            return outcome.Existing == 0 ? Results.Created(location, view) : Results.Ok(view);
        }).WithSummary($"Add or replace one {noun}").Takes<TView>()
            .Produces<TView>().Produces<TView>(Status201Created).Refuses(Unapplied);

        group.MapDelete("{id}", async (string id, HttpContext context, [Description(ActsAs)] string? owner) =>
            Ids.Fault(id) is null && await gateway.CommitAsync(CallerAs(context.Request, owner),
                [new Change(kind, id, null) { Condition = ConditionOf(context.Request) }]) is { Existing: > 0 }
                ? TypedResults.NoContent()
                : throw NotFound(noun)).WithSummary($"Delete one {noun}").Refuses([Status404NotFound, .. Unapplied]);
    }

    private async Task<List<Entry>> ListAsync(Grant? grant, EntryKind kind, string after, int most, Owner? owner)
    {
        NeighborSpec[] learned = kind == EntryKind.Neighbor && owner is null
            ? await gateway.Dataplane.GetAsync<NeighborSpec>(Request.GetLearnedNeighbors)
            : [];
        return await gateway.ReadAsync(tables =>
        {
            var reach = new Reach(tables, grant);
            List<Entry> entries = tables.List(kind, after, most,
                entry => (owner is null || entry.Origin.Owner == owner) && reach.Holds(entry));
            return learned.Length == 0 ? entries
                : [.. learned.Select(spec => NeighborView.AsEntry(spec, gateway.Settings.Ports[spec.Port]))
                    .Where(entry => string.CompareOrdinal(entry.Id, after) > 0 && reach.Holds(entry))
                    .Concat(entries).OrderBy(entry => entry.Id, StringComparer.Ordinal).Take(most)];
        });
    }

    private async Task<SaView[]> DescribeSasAsync(List<Entry> sas) =>
        [.. sas.Cast<Sa>().Zip(await gateway.Dataplane.GetSasAsync(sas.Select(sa => sa.Id)), SaView.From)];

    private async Task<TransactionReply> FlushAsync(Caller caller, EntryKind kind, Owner owner) =>
        new((await gateway.CommitAsync(caller, (tables, batch) =>
        {
            foreach (Entry entry in tables.All(kind).Where(entry => entry.Origin.Owner == owner))
                batch.Delete(kind, entry.Id);
        })).Existing);

    private async Task<SaView> MoveAsync(string id, HttpRequest request, [Description(ActsAs)] string? owner)
    {
        using Document body = await RequestBody.ReadAsync(request);
        SaEnds ends = SaEnds.Read(body.Root!.Object(SaEnds.Names));
        body.RefuseIfFaulty(Status400BadRequest);
        Caller caller = CallerAs(request, owner);
        Sa? moved = null;
        await gateway.CommitAsync(caller, (tables, batch) =>
        {
            Sa old = new Reach(tables, caller.Grant).Find(EntryKind.Sa, id) as Sa ?? throw NotFound("SA");
            // Its owner would no longer delete it.
            if (old.Origin.Owner is Owner.Ike or Owner.Group && old.Origin.Owner != caller.Owner)
                throw new RefusalException(Status409Conflict, "id", $"has the owner {Words.Owners[old.Origin.Owner]}");
            moved = ends.Move(batch, old);
            batch.Changes[0] = batch.Changes[0] with { Condition = ConditionOf(request) };
        });
        request.HttpContext.Response.Headers.ETag = gateway.TagOf(moved!);
        return await DescribeStoredAsync(moved!, DescribeSasAsync);
    }

    private async Task<TransactionReply> TransactAsync(HttpRequest request, [Description(ActsAs)] string? owner)
    {
        using Document body = await RequestBody.ReadAsync(request);
        if (ConditionOf(request) is not null)
            throw new RefusalException(Status400BadRequest, "", "give ifMatch and ifNoneMatch in each change instead");
        List<Change> changes = [];
        EntryReader reader = ReaderFor(request);
        foreach (Field item in body.Root!.Object("changes").Required("changes")?.List(MaxChanges) ?? [])
        {
            Members change = item.Object("op", "kind", "id", "value", "ifMatch", "ifNoneMatch", "ifNewConnection");
            bool isNew = change["ifNewConnection"]?.Boolean() ?? false;
            Precondition? condition = Precondition.Of(
                change["ifMatch"]?.String(Precondition.MaxBytes), change["ifNoneMatch"]?.String(Precondition.MaxBytes));
            Operation? operation = Words.Operations.Read(change.Required("op"));
            EntryKind? kind = Words.Kinds.Read(change.Required("kind"));
            string? id = (operation == Operation.Delete ? change.Required("id") : change["id"])?.Id();
            if (operation == Operation.Delete)
            {
                change["value"]?.Refuse("must be left out of a deletion");
                change["ifNewConnection"]?.Refuse("must be left out of a deletion");
                if (kind is not null && id is not null)
                    changes.Add(new Change(kind.Value, id, null) { Item = item, Condition = condition });
            }
            else if (operation == Operation.Put && change.Required("value") is { } value && kind is not null
                && reader.Read(kind.Value, value, id) is { } entry)
            {
                if (isNew && Tables.ConnectionOf(entry) is null)
                    change.Refuse("ifNewConnection", "is only for an entry that names a connection");
                changes.Add(new Change(entry.Kind, entry.Id, entry)
                {
                    Source = value,
                    Item = item,
                    Condition = condition,
                    NeedsNewConnection = isNew,
                });
            }
        }
        Outcome outcome = await CommitAsync(CallerAs(request, owner), body, changes);
        return new TransactionReply(changes.Count, outcome.Warnings);
    }

    private async Task<Outcome> CommitAsync(Caller caller, Document body, List<Change> changes)
    {
        body.RefuseIfFaulty(Status400BadRequest);
        Outcome outcome = await gateway.CommitAsync(caller, changes);
        foreach (Conflict conflict in outcome.Conflicts.Take(Document.MaxListedProblems))
        {
            changes.Find(change => ReferenceEquals(change.Value, conflict.Entry))!
                .Source!.RefuseMember(conflict.Field, conflict.Cause);
        }
        body.RefuseIfFaulty(Status409Conflict);
        return outcome;
    }
}

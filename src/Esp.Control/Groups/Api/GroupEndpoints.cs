using System.ComponentModel;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>Groups, and their members.</summary>
internal sealed class GroupEndpoints(Gateway gateway, GroupService groups)
{
    private readonly GroupReader _reader = new(gateway.Settings);

    public void Map(RouteGroupBuilder v1)
    {
        int[] unapplied = [Status409Conflict, Status412PreconditionFailed, Status507InsufficientStorage];
        RouteGroupBuilder routes = v1.MapGroup("groups").WithTags("groups");
        routes.MapGet("", List).WithSummary("List each group, by id").Refuses(Status400BadRequest);
        routes.MapGet("{id}", (string id, HttpContext context) =>
            Reply(context, groups.Get(id, context.Caller().Grant)))
            .WithSummary("Show one group, with its ETag").Refuses(Status404NotFound);
        routes.MapPut("{id}", PutAsync).WithSummary("Create, join or change one group").Takes<GroupView>()
            .Produces<GroupView>().Produces<GroupView>(Status201Created).Refuses(unapplied);

        RouteGroupBuilder one = routes.MapGroup("{id}").Refuses([Status404NotFound, .. unapplied]);
        one.MapDelete("", async (string id, HttpContext context) =>
        {
            await groups.DeleteAsync(context.Caller(), id, group => RefuseIfChanged(context, group));
            return TypedResults.NoContent();
        }).WithSummary("Leave a group, or as its owner, end it for all");
        one.MapPost("rekey", async (string id, HttpContext context,
            [Description("true to roll the group's key pair too.")] bool? keyPair) =>
            Reply(context, await groups.RekeyAsync(context.Caller(), id, keyPair ?? false)))
            .WithSummary("Begin a rekey");
        one.MapPut("members/{name}", PutMemberAsync).WithSummary("Add or replace a member").Takes<GroupMemberView>();
        one.MapDelete("members/{name}", (string id, string name, HttpContext context) =>
            ChangeMembersAsync(context, id, (_, members) => members.Any(member => member.Name == name)
                ? [.. members.Where(member => member.Name != name)]
                : throw new RefusalException(Status404NotFound, "name", "the group has no member of this name")))
            .WithSummary("Shut a member out: roll the key pair, and begin a rekey");
        new AnnouncementEndpoints(gateway).Map(v1);
    }

    private static void RefuseIfChanged(HttpContext context, Group? group)
    {
        IHeaderDictionary headers = context.Request.Headers;
        if (Precondition.Of(headers.IfMatch, headers.IfNoneMatch)
            ?.Fault(group is null ? null : GroupView.TagOf(group.Settings)) is var (field, cause))
        {
            throw new RefusalException(Status412PreconditionFailed, field, cause);
        }
    }

    private Page<GroupView> List(HttpContext context,
        [Description("The most items to give: 1 to 10000, and 1000 by default.")] string? limit,
        [Description("The \"next\" of the page before.")] string? after)
    {
        int most = EntryEndpoints.ReadLimit(limit);
        Group[] found =
            [.. groups.Within(context.Caller().Grant).Where(group => string.CompareOrdinal(group.Id, after) > 0)
            .OrderBy(group => group.Id, StringComparer.Ordinal)];
        return new([.. found.Take(most).Select(View)], found.Length > most ? found[most - 1].Id : null);
    }

    private async Task<IResult> PutAsync(string id, HttpContext context)
    {
        if (!GroupReader.IsName(id))
            throw new RefusalException(Status400BadRequest, "id", GroupReader.NameRule);
        using Document body = await RequestBody.ReadAsync(context.Request);
        Caller caller = context.Caller();
        (Group group, bool isNew) = await groups.PutAsync(caller, id, old =>
        {
            RefuseIfChanged(context, old);
            return _reader.Read(body, id, old?.Settings, caller.Grant);
        });
        return isNew ? Results.Created($"/v1/groups/{id}", Reply(context, group)) : Results.Ok(Reply(context, group));
    }

    private async Task<GroupView> PutMemberAsync(string id, string name, HttpContext context)
    {
        using Document body = await RequestBody.ReadAsync(context.Request);
        return await ChangeMembersAsync(context, id, (address, members) =>
        {
            GroupMember[] others = [.. members.Where(member => member.Name != name)];
            GroupMember? added = _reader.ReadMember(body.Root!, name, address, others);
            body.RefuseIfFaulty(Status400BadRequest);
            return [.. others, added!];
        });
    }

    private async Task<GroupView> ChangeMembersAsync(
        HttpContext context, string id, Func<Address, GroupMember[], GroupMember[]> change)
    {
        Caller caller = context.Caller();
        groups.Get(id, caller.Grant);
        return Reply(context, (await groups.PutAsync(caller, id, _ =>
        {
            Group group = groups.Get(id, caller.Grant);
            RefuseIfChanged(context, group);
            OwnerSettings owner = GroupService.RefuseUnlessOwned(group);
            GroupMember[] members = change(group.Settings.Address, owner.Members);
            return group.Settings with { Owner = owner with { Members = members } };
        })).Group);
    }

    private GroupView View(Group group) => GroupView.From(group, groups.Health.Of(group.Id), gateway.Settings.Ports);

    private GroupView Reply(HttpContext context, Group group)
    {
        context.Response.Headers.ETag = GroupView.TagOf(group.Settings);
        return View(group);
    }
}

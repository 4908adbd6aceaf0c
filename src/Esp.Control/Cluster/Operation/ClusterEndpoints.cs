using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>The cluster's nodes and service groups. Any node answers for all.</summary>
internal sealed class ClusterEndpoints(Gateway gateway)
{
    private static readonly TimeSpan DrainPatience = TimeSpan.FromSeconds(60);

    private ClusterMember Member =>
        gateway.Cluster ?? throw new RefusalException(Status404NotFound, "", "this gateway is in no cluster");

    public void Map(RouteGroupBuilder v1)
    {
        RouteGroupBuilder cluster =
            v1.MapGroup("cluster").WithTags("cluster").Refuses(Status404NotFound).ForWholeGateway();
        cluster.MapGet("", DescribeAsync).WithSummary("The nodes, the service groups, and which holds which");
        cluster.MapPut("service-groups/{id}", PutGroupAsync).WithSummary("Add or replace a service group")
            .Takes<ServiceGroupView>().Produces<ServiceGroupView>().Produces<ServiceGroupView>(Status201Created)
            .Refuses(Status409Conflict);
        cluster.MapDelete("service-groups/{id}", DeleteGroupAsync).WithSummary("Delete a service group")
            .Produces(Status204NoContent);
        cluster.MapPost("nodes/{name}/drain", DrainAsync).Refuses(Status409Conflict)
            .WithSummary("Hand a node's service groups over, and keep it from taking any");
        cluster.MapPost("nodes/{name}/resume", ResumeAsync).WithSummary("Let a drained node take service groups again");
        cluster.MapDelete("nodes/{name}", RemoveAsync).WithSummary("Forget a node that is down")
            .Produces(Status204NoContent).Refuses(Status409Conflict);
    }

    private async Task<ClusterView> DescribeAsync()
    {
        string? fault = Member.EtcdFault;
        try
        {
            if (fault is null)
                await Member.RefreshAsync(default);
        }
        catch (EtcdException error)
        {
            fault = error.Message;
        }
        (Roster roster, ServiceGroups groups) = (Member.Roster, Member.Replica.Groups);
        int unassigned = await gateway.ReadAsync(tables =>
            tables.All(EntryKind.Sa).Count(sa => sa.Origin.IsShared && groups.GroupOf((Sa)sa) is null));
        return new ClusterView(Member.Settings.Name, Member.Settings.Node, fault,
            Member.Serving.Order(StringComparer.Ordinal),
            roster.Peers.Select(peer => ClusterNodeView.From(peer, roster)),
            groups.All.Select(group => ServiceGroupView.From(group, roster)), unassigned);
    }

    private async Task<IResult> PutGroupAsync(string id, HttpRequest request)
    {
        if (ClusterSettings.FaultOfName(id) is { } fault)
            throw new RefusalException(Status400BadRequest, "id", fault);
        using Document body = await RequestBody.ReadAsync(request);
        ServiceGroup group = ServiceGroup.Read(body.Root!, id, Member.Ports);
        body.RefuseIfFaulty(Status400BadRequest);
        bool existed = await CommitAsync(request, id, group, body.Text.ToArray());
        var view = ServiceGroupView.From(group, Member.Roster);
        return existed ? Results.Ok(view) : Results.Created((string?)null, view);
    }

    private async Task<IResult> DeleteGroupAsync(string id, HttpRequest request) =>
        await CommitAsync(request, id, null, null)
            ? Results.NoContent()
            : throw new RefusalException(Status404NotFound, "id", "no service group has this id");

    private async Task<bool> CommitAsync(HttpRequest request, string id, ServiceGroup? group, byte[]? text)
    {
        if (request.Headers.IfMatch.Count + request.Headers.IfNoneMatch.Count > 0)
            throw new RefusalException(Status400BadRequest, "", "a service group has no ETag");
        bool existed = await Member.ChangeAsync(() =>
            gateway.InTurnAsync(() => Member.Replica.CommitAsync(id, group, text)));
        if (existed || group is not null)
            Record(request);
        return existed;
    }

    private async Task<ClusterNodeView> DrainAsync(string name, HttpRequest request)
    {
        (Roster roster, RosterNode peer) = await FindAsync(name);
        HashSet<string> groups = roster.HeldBy(peer.Session);
        if (groups.Count > 0 && !roster.Peers.Any(other => other != peer && other.IsEligible))
            throw new RefusalException(Status409Conflict, "", "no other node is ready to take its service groups");
        await SetDrainedAsync(name, true, request);
        bool isDone = await Member.WaitUntilAsync(DrainPatience, now => now.HeldBy(now[name].Session).Count == 0
            && Member.Replica.Groups.All.Select(group => group.Id).Intersect(groups)
                .All(group => now.HolderOf(group) is not null));
        return isDone
            ? ClusterNodeView.From(Member.Roster[name], Member.Roster)
            : throw new FailureException("the node is marked as drained, but its service groups have not moved yet");
    }

    private async Task<ClusterNodeView> ResumeAsync(string name, HttpRequest request)
    {
        await FindAsync(name);
        Roster roster = await SetDrainedAsync(name, false, request);
        return ClusterNodeView.From(roster[name], roster);
    }

    private async Task<IResult> RemoveAsync(string name, HttpRequest request)
    {
        await FindAsync(name);
        Roster roster = await Member.RefreshAsync(
            default, Member.Etcd.Begin().If(Roster.NodeKey(name), 0).Delete(Roster.MemberKey(name)));
        if (roster[name].Member is not null)
            throw new RefusalException(Status409Conflict, "name", "the node is running; stop it first");
        Record(request);
        return Results.NoContent();
    }

    private async Task<(Roster, RosterNode)> FindAsync(string name) =>
        await Member.RefreshAsync(default) is var roster && roster[name] is { Member: not null } peer
            ? (roster, peer)
            : throw new RefusalException(Status404NotFound, "name", "no node has this name");

    private async Task<Roster> SetDrainedAsync(string name, bool isDrained, HttpRequest request)
    {
        Roster roster = await Member.RefreshAsync(
            default, Member.Etcd.Begin().Put(Roster.MemberKey(name), new MemberRecord(isDrained)));
        Record(request);
        return roster;
    }

    private void Record(HttpRequest request) =>
        gateway.Log.Changed(request.HttpContext.Identity(), $"{request.Method} {request.Path}");
}

using System.ComponentModel;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

[Description("Selectors that stay closed because IKE has protected them.")]
internal sealed record HoldView(string Id,
    [property: Description("The IKE identity that they count for. Absent for a trap, and if it is not known.")]
    string? Peer,
    [property: Description("The discard that closes them.")] PolicyView Policy)
{
    public static HoldView From(Policy hold) => new(hold.Id, IkeNames.PeerOfHold(hold.Id), PolicyView.From(hold));
}

[Description("Give one of the three.")]
internal sealed record ReleaseRequest(string[]? Ids = null, string? Peer = null, bool? All = null);

internal sealed record ReleaseReply([property: Description("The number of holds.")] int Released);

/// <summary>Lists and releases holds. Each node of a cluster has its own.</summary>
internal sealed class HoldEndpoints(Gateway gateway)
{
    public void Map(RouteGroupBuilder v1)
    {
        RouteGroupBuilder holds = v1.MapGroup("ike/holds").WithTags("ike").ForWholeGateway();
        holds.MapGet("", ListAsync).WithSummary("List each hold, by id").Refuses(Status400BadRequest);
        holds.MapPost("release", ReleaseAsync).Takes<ReleaseRequest>()
            .WithSummary("Release holds, all or none, so that other policies decide on their traffic")
            .Refuses(Status404NotFound, Status507InsufficientStorage);
    }

    private async Task<Page<HoldView>> ListAsync(
        [Description("The most items to give: 1 to 10000, and 1000 by default.")] string? limit,
        [Description("The \"next\" of the page before.")] string? after)
    {
        int most = EntryEndpoints.ReadLimit(limit);
        List<Entry> holds = await gateway.ReadAsync(tables =>
            tables.List(EntryKind.Policy, after ?? "", most + 1, entry => Hold.Is((Policy)entry)));
        return new([.. holds.Take(most).Cast<Policy>().Select(HoldView.From)],
            holds.Count > most ? holds[most - 1].Id : null);
    }

    private async Task<ReleaseReply> ReleaseAsync(HttpRequest request)
    {
        using Document body = await RequestBody.ReadAsync(request);
        Members asked = body.Root!.Object("ids", "peer", "all");
        List<string?>? ids = asked["ids"]?.OneOrMore(EntryEndpoints.MaxChanges).ConvertAll(item => item.Id());
        string? peer = asked["peer"]?.String(LongText.MaxBytes) is { } name ? IkeNames.Peer(name) : null;
        bool all = asked["all"]?.Boolean() ?? false;
        body.RefuseIfFaulty(Status400BadRequest);
        if (((bool[])[ids is not null, peer is not null, all]).Count(isGiven => isGiven) != 1)
            throw new RefusalException(Status400BadRequest, "", "give one of ids, peer and all");

        Caller caller = request.HttpContext.Caller() with { Owner = Owner.Ike };
        return new((await gateway.CommitAsync(caller, (tables, batch) =>
        {
            IEnumerable<Policy> holds = ids?.Select((id, at) => Find(tables, id!, at))
                ?? tables.Ike.Own.Where(each => Hold.Is(each) && (all || IkeNames.PeerOfHold(each.Id) == peer));
            foreach (Policy hold in holds)
                batch.Delete(hold.Kind, hold.Id);
            if (batch.Changes.Count == 0 && !all)
                throw new RefusalException(Status404NotFound, "peer", "no hold counts for this peer");
        })).Existing);
    }

    private static Policy Find(Tables tables, string id, int at) =>
        tables.Find(EntryKind.Policy, id) is Policy found && Hold.Is(found)
            ? found
            : throw new RefusalException(Status404NotFound, $"ids[{at}]", "no hold has this id");
}

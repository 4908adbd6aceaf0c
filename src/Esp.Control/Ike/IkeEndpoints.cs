using System.Diagnostics;
using System.Text.Json;
using System.Threading.Channels;
using Microsoft.AspNetCore.Http.HttpResults;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>
/// The routes for an IKE daemon's kernel interface; docs/ike.md describes them. A session lasts as long as the reply to
/// the request that opened it, and there is one at a time.
/// </summary>
internal sealed class IkeEndpoints(Gateway gateway, EventSubscribers subscribers, HoldLimit limit)
{
    private static readonly TimeSpan ReviewPeriod = TimeSpan.FromSeconds(5);

    /// <summary>Full while somebody uses the session.</summary>
    private readonly Channel<bool> _turn = Channel.CreateBounded<bool>(1);
    private IkeSession? _session;

    public void Map(RouteGroupBuilder v1)
    {
        RouteGroupBuilder session = v1.MapGroup("ike/sessions/{session}").WithTags("ike")
            .Refuses(Status409Conflict, Status507InsufficientStorage).AddEndpointFilter((call, next) =>
                call.HttpContext.Identity().Via == "unix"
                    ? next(call)
                    : throw new RefusalException(Status403Forbidden, "", "an IKE daemon must use a Unix socket"));
        session.MapPut("", OpenAsync).Takes<IkeSessionView>().Produces<NoticeView>(contentType: Output.EventStream)
            .WithSummary("Make the entries of IKE equal to the daemon's, and stream what it must do");

        RouteGroupBuilder open = session.MapGroup("").Refuses(Status410Gone);
        open.MapDelete("", (string session) => ChangeAsync(session, async found =>
        {
            await found.CloseAsync();
            _session = null;
        })).WithSummary("Delete the daemon's SAs, and discard what its policies matched");
        open.MapPost("sas", AddSaAsync).Takes<IkeSaView>().WithSummary("Install an SA");
        open.MapGet("sas/{number}", (string session, ulong number) =>
            InTurnAsync(() => Find(session).QuerySaAsync(number)))
            .Refuses(Status404NotFound).WithSummary("Show how much an SA was used, and when last");
        open.MapPatch("sas/{number}", MoveSaAsync).Takes<SaEndsView>().Refuses(Status404NotFound)
            .WithSummary("Change an SA's addresses or UDP ports");
        open.MapDelete("sas/{number}", (string session, ulong number) =>
            ChangeAsync(session, found => found.DeleteSaAsync(number))).WithSummary("Delete an SA, if it is there");
        open.MapPost("policies", AddPolicyAsync).Takes<IkePolicyView>().WithSummary("Add a use of two selectors");
        open.MapDelete("policies/{number}", (string session, ulong number) =>
            ChangeAsync(session, found => found.DeletePolicyAsync(number))).WithSummary("End a use, if it is there");
    }

    private async Task<NoContent> AddSaAsync(string session, HttpRequest request)
    {
        using Document body = await RequestBody.ReadAsync(request);
        Members members = body.Root!.Object(IkeKeys.Names);
        IkeSa sa = IkeSa.Read(members);
        body.RefuseIfFaulty(Status400BadRequest);
        return await ChangeAsync(session, found => found.AddSaAsync(sa, members, body));
    }

    private async Task<NoContent> MoveSaAsync(string session, ulong number, HttpRequest request)
    {
        using Document body = await RequestBody.ReadAsync(request);
        SaEnds ends = SaEnds.Read(body.Root!.Object(SaEnds.Names));
        body.RefuseIfFaulty(Status400BadRequest);
        return await ChangeAsync(session, found => found.MoveSaAsync(number, ends));
    }

    private async Task<NoContent> AddPolicyAsync(string session, HttpRequest request)
    {
        using Document body = await RequestBody.ReadAsync(request);
        IkePolicy policy = IkePolicy.Read(body.Root!);
        body.RefuseIfFaulty(Status400BadRequest);
        return await ChangeAsync(session, found => found.AddPolicyAsync(policy));
    }

    private async Task OpenAsync(string session, HttpContext context, CancellationToken gone)
    {
        var opened = new IkeSession(gateway, limit, context.Caller() with { Owner = Owner.Ike }, session);
        // First, so that nothing falls between the review and the events.
        ChannelReader<string> events = subscribers.Subscribe();
        try
        {
            List<NoticeView> refusals = await BeginAsync(opened, context.Request);
            context.Response.ContentType = Output.EventStream;
            await context.Response.WriteAsync(": open\n\n", gone);
            await StreamAsync(opened, refusals, events, context.Response, gone);
        }
        catch (Exception error) when (error is FailureException or RefusalException && context.Response.HasStarted)
        {
            // The daemon opens another, and hears the cause then.
        }
        finally
        {
            subscribers.Unsubscribe(events);
            Interlocked.CompareExchange(ref _session, null, opened);
        }
    }

    private async Task<List<NoticeView>> BeginAsync(IkeSession opened, HttpRequest request)
    {
        using Document body = await RequestBody.ReadAsync(request);
        Members all = body.Root!.Object("sas", "policies", "resumed");
        List<IkeSa> sas = all["sas"]?.List().ConvertAll(item => IkeSa.Read(item.Object(IkeSa.Names))) ?? [];
        List<IkePolicy> policies = all["policies"]?.List().ConvertAll(IkePolicy.Read) ?? [];
        bool isResumed = all["resumed"]?.Boolean() ?? false;
        body.RefuseIfFaulty(Status400BadRequest);
        return await InTurnAsync(async () =>
        {
            if (_session is not null)
                throw new RefusalException(Status409Conflict, "", "another IKE daemon has a session");
            List<NoticeView> refusals = await opened.OpenAsync(sas, policies, isResumed);
            _session = opened;
            return refusals;
        });
    }

    private async Task StreamAsync(IkeSession session, List<NoticeView> notices, ChannelReader<string> events,
        HttpResponse response, CancellationToken gone)
    {
        Task<bool> more = events.WaitToReadAsync(gone).AsTask();
        for (Stopwatch? sinceReview = null; _session == session;)
        {
            foreach (NoticeView notice in notices)
                await response.WriteAsync($"data: {JsonSerializer.Serialize(notice, Output.Json)}\n\n", gone);
            TimeSpan left = ReviewPeriod - (sinceReview?.Elapsed ?? ReviewPeriod);
            if (left <= TimeSpan.Zero)
            {
                notices = await WhileOpenAsync(session.ReviewAsync);
                sinceReview = Stopwatch.StartNew();
            }
            else if (events.TryRead(out string? json))
            {
                using JsonDocument happening = JsonDocument.Parse(json);
                notices = await WhileOpenAsync(() => session.TranslateAsync(happening.RootElement));
            }
            else if (more.IsCompleted && !await more)
            {
                return;
            }
            else
            {
                (notices, more) = ([], more.IsCompleted ? events.WaitToReadAsync(gone).AsTask() : more);
                await ((Task)more).WaitAsync(left, gone).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
                gone.ThrowIfCancellationRequested();
            }
        }

        Task<List<NoticeView>> WhileOpenAsync(Func<Task<List<NoticeView>>> step) =>
            InTurnAsync(async () => _session == session ? await step() : []);
    }

    private IkeSession Find(string name) => _session is { } session && session.Name == name
        ? session
        : throw new RefusalException(Status410Gone, "session", "is not open");

    private Task<NoContent> ChangeAsync(string session, Func<IkeSession, Task> change) => InTurnAsync(async () =>
    {
        await change(Find(session));
        return TypedResults.NoContent();
    });

    private async Task<T> InTurnAsync<T>(Func<Task<T>> step)
    {
        await _turn.Writer.WriteAsync(true);
        try
        {
            return await step();
        }
        finally
        {
            _turn.Reader.TryRead(out _);
        }
    }
}

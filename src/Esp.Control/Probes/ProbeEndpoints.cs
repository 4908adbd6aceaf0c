using System.ComponentModel;
using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text.Json;
using Esp.Certificates;
using Esp.Core;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>Traces, captures and explanations.</summary>
internal sealed class ProbeEndpoints(Gateway gateway)
{
    private const string Pcapng = "application/x-pcapng";

    private static readonly TimeSpan Period = TimeSpan.FromMilliseconds(50);

    /// <summary>For a client that has just gone to be noticed.</summary>
    private static readonly TimeSpan HandOver = TimeSpan.FromSeconds(2);

    private readonly SemaphoreSlim[] _turns = [new(1), new(1)];

    /// <summary>Writes what one reading has brought, and says whether more is wanted.</summary>
    private delegate Task<bool> Taker(ReadOnlyMemory<byte> records, long missed, bool isLast);

    public void Map(RouteGroupBuilder v1)
    {
        RouteGroupBuilder group = v1.MapGroup("").WithTags("troubleshooting").ForWholeGateway()
            .Refuses(Status400BadRequest);
        group.MapGet("explain", (HttpRequest request, string? source, string? destination,
            [Description("A name or a number. A ping by default, or TCP if a port is given.")] string? protocol,
            string? sourcePort, string? destinationPort,
            [Description("in or out. By default the routes and policies tell.")] string? direction) =>
            ExplainAsync(request)).WithSummary("What would happen to a packet");
        group.MapGet("trace", async (HttpContext context, [AsParameters] FilterQuery filter,
            [Description("true for dropped packets only.")] string? dropped) => await TraceAsync(context))
            .WithSummary("The way of the next packets that match, as server-sent events")
            .Produces<TraceView>(contentType: Output.EventStream).Refuses(Status409Conflict);
        group.MapGet("capture", async (HttpContext context, [AsParameters] FilterQuery filter,
            [Description("clear, wire or both.")] string? side,
            [Description("The most bytes of each packet.")] string? snapLength) => await CaptureAsync(context))
            .WithSummary("The next packets that match, as pcapng")
            .Produces<Stream>(contentType: Pcapng).Refuses(Status409Conflict);
    }

    private static void DemandAdministrator(HttpContext context)
    {
        if (context.Caller() is not { Role: Role.Admin, Grant: null })
            throw new RefusalException(Status403Forbidden, "", "this needs an administrator of the whole gateway");
    }

    private async Task<TraceView> ExplainAsync(HttpRequest request) => TraceView.From(
        [.. await gateway.Dataplane.GetAsync<TraceStep>(
            Request.Explain, DataplaneClient.Bytes([ProbeQueries.ReadQuestion(request)]))], gateway.Settings.Ports);

    private Task TraceAsync(HttpContext context)
    {
        ProbeOrder order = ReadOrder(context, ProbeKind.Trace);
        var assembler = new TraceAssembler();
        int left = order.Count!.Value;
        return RunAsync(context, order, Output.EventStream, async (records, _, isLast) =>
        {
            IEnumerable<TraceView> views =
                assembler.Add(MemoryMarshal.Cast<byte, TraceStep>(records.Span), DateTime.UtcNow, isLast)
                    .Where(way => !order.OnlyDropped || way[^1].Kind == Happening.Dropped).Take(left)
                    .Select(way => TraceView.From(way, gateway.Settings.Ports));
            if (!context.Response.HasStarted)
                await context.Response.WriteAsync(": tracing\n\n", context.RequestAborted);
            foreach (TraceView view in views)
            {
                left--;
                await context.Response.WriteAsync(
                    $"data: {JsonSerializer.Serialize(view, Output.Json)}\n\n", context.RequestAborted);
            }
            return left > 0;
        });
    }

    private async Task CaptureAsync(HttpContext context)
    {
        ProbeOrder order = ReadOrder(context, ProbeKind.Capture);
        using var blocks = new MemoryStream();
        var writer = new PcapngWriter(blocks);
        writer.AddInterface(LinkLayer.RawIp, "clear");
        foreach (Port port in gateway.Settings.Ports)
            writer.AddInterface(LinkLayer.Ethernet, port.Name);
        (long written, long reported) = (0, 0);
        await RunAsync(context, order, Pcapng, async (records, missed, _) =>
        {
            foreach ((CapturedPacket packet, ReadOnlyMemory<byte> bytes) in DataplaneClient
                .Records<CapturedPacket>(records, packet => packet.Kept).OrderBy(each => each.Header.UnixNanoseconds))
            {
                writer.Write(packet.Port + 1, bytes.Span, packet.Length, packet.UnixNanoseconds, packet.Direction,
                    Output.Name(packet.Sa) is { } sa ? $"SA {sa}" : "");
                written++;
            }
            if (missed != reported)
                writer.WriteMissed(reported = missed, Clock.UnixNow);
            await context.Response.Body.WriteAsync(
                blocks.GetBuffer().AsMemory(0, (int)blocks.Length), context.RequestAborted);
            blocks.SetLength(0);
            return !(written >= order.Count);
        });
    }

    private ProbeOrder ReadOrder(HttpContext context, ProbeKind kind)
    {
        DemandAdministrator(context);
        return ProbeQueries.ReadProbe(context.Request, kind, gateway.Settings.Ports);
    }

    /// <summary>A reply that cannot go on is broken off, so that its client does not take it for a whole one.</summary>
    private async Task RunAsync(HttpContext context, ProbeOrder order, string mediaType, Taker take)
    {
        byte[] kind = [(byte)order.Spec.Kind];
        string noun = order.Spec.Kind == ProbeKind.Trace ? "trace" : "capture";
        DataplaneClient dataplane = gateway.Dataplane;
        if (!await _turns[kind[0]].WaitAsync(HandOver, context.RequestAborted))
            throw new RefusalException(Status409Conflict, "", $"another {noun} is running");
        try
        {
            gateway.Log.Probed(context.Caller().Identity, noun, context.Request.QueryString.ToString());
            await dataplane.SendAsync(Request.StartProbe, DataplaneClient.Bytes([order.Spec]));
            context.Response.ContentType = mediaType;
            for (var running = Stopwatch.StartNew(); ; await Task.Delay(Period, context.RequestAborted))
            {
                bool isLast = running.Elapsed >= order.Patience;
                byte[] reading = await dataplane.SendAsync(Request.ReadProbe, kind);
                DemandAdministrator(context);
                if (!await take(reading.AsMemory(sizeof(long)), BitConverter.ToInt64(reading), isLast) || isLast)
                    break;
            }
        }
        catch (Exception error) when (error is FailureException or RefusalException && context.Response.HasStarted)
        {
            context.Abort();
        }
        finally
        {
            await ((Task)dataplane.SendAsync(Request.StopProbe, kind))
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            _turns[kind[0]].Release();
        }
    }
}

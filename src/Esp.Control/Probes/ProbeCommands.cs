using System.CommandLine;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary><c>esp explain</c>, <c>esp trace</c> and <c>esp capture</c>. The gateway judges their options.</summary>
internal static class ProbeCommands
{
    private static readonly Parameter[] Ports =
    [
        new("sourcePort", "--source-port", "N", "Of TCP, UDP and the like"),
        new("destinationPort", "--destination-port", "N", "Of TCP, UDP and the like"),
    ];

    private static readonly Parameter[] Filter =
    [
        new("connection", "--connection", "NAME", "Only this connection's packets, clear or ESP"),
        new("address", "--address", "PREFIX", "An address or network at either end"),
        new("source", "--source", "PREFIX", "The source's address or network"),
        new("destination", "--destination", "PREFIX", "The destination's address or network"),
        new("protocol", "--protocol", "NAME", "Such as tcp, icmp, esp or a number"),
        .. Ports,
        new("spi", "--spi", "N", "Of the ESP packet, or of the SA that a clear one takes"),
        new("seconds", "--seconds", "N", "Stop after this long"),
    ];

    public static Command Explain(Option<bool> json)
    {
        Argument<string> source = new("SOURCE") { Description = "An IP address" };
        Argument<string> destination = new("DESTINATION") { Description = "An IP address" };
        var command = new Command("explain", "Show what would happen to a packet") { source, destination, json };
        var query = new Query(command,
        [
            new("protocol", "--protocol", "NAME", "A ping by default, or TCP if a port is given"),
            .. Ports,
            new("direction", "--direction", "in|out", "By default the routes and policies tell"),
        ]);
        var api = new ApiOptions(command);
        command.SetAction(async call =>
        {
            using ApiClient client = api.Connect(call);
            JsonNode way = await client.GetAsync(query.Route(call, "explain",
                ("source", call.GetValue(source)), ("destination", call.GetValue(destination))));
            Show(way, call.GetValue(json));
            return (string?)way["verdict"] == "dropped" ? ExitCode.Failure : ExitCode.Success;
        });
        return command;
    }

    public static Command Trace(Option<bool> json)
    {
        var dropped = new Option<bool>("--dropped") { Description = "Only packets that are dropped" };
        var command = new Command("trace", "Follow the next packets that match through the gateway") { dropped, json };
        var query = new Query(command,
        [
            new("count", "--count", "N", $"Stop after so many; {ProbeQueries.DefaultTraceCount} by default"),
            new("port", "--port", "NAME", "The gateway's port that they come in by"),
            .. Filter,
        ]);
        var api = new ApiOptions(command);
        command.SetAction(async call =>
        {
            using ApiClient client = api.Connect(call);
            int count = 0;
            await FollowAsync(client, query.Route(call, "trace", ("dropped", call.GetValue(dropped) ? "true" : null)),
                async (reply, stop) =>
                {
                    using var lines = new StreamReader(reply);
                    Console.Error.WriteLine("Tracing; Ctrl-C stops.");
                    while (await lines.ReadLineAsync(stop) is { } line)
                    {
                        if (!line.StartsWith("data:", StringComparison.Ordinal))
                            continue;
                        if (count++ > 0 && !call.GetValue(json))
                            Console.WriteLine();
                        Show(JsonNode.Parse(line["data:".Length..])!, call.GetValue(json));
                    }
                });
            if (count == 0)
                Terminal.Warn("no packet has matched");
            return count == 0 ? ExitCode.Failure : ExitCode.Success;
        });
        return command;
    }

    public static Command Capture(Option<bool> json)
    {
        Argument<string> output = Symbols.FileArgument<string>("OUT", "The pcapng file, or - for standard output");
        var command = new Command("capture", "Record packets from either side of the cipher") { output, json };
        var query = new Query(command,
        [
            new("side", "--side", "clear|wire|both", "Beside the cipher, on the unprotected ports, or both (default)"),
            new("port", "--port", "NAME", "The frames of this port instead"),
            new("count", "--count", "N", "Stop after so many"),
            new("snapLength", "--snap-length", "N", "The most bytes of each"),
            .. Filter,
        ]);
        var api = new ApiOptions(command);
        command.SetAction(async call =>
        {
            string path = call.GetRequiredValue(output) is var named and not "-" ? named : "/dev/stdout";
            using ApiClient client = api.Connect(call);
            var copy = new CaptureCopy(path);
            await FollowAsync(client, query.Route(call, "capture"), copy.RunAsync);
            Terminal.Report(path, call.GetValue(json), new { Ok = true, copy.Packets, copy.Missed },
                $"Captured {Terminal.Counted(copy.Packets, "packet")}"
                + (copy.Missed == 0 ? "." : $"; {copy.Missed:N0} more came too fast."));
        });
        return command;
    }

    /// <summary>Until the reply ends, or a signal comes.</summary>
    private static async Task FollowAsync(ApiClient client, string route, Func<Stream, CancellationToken, Task> read)
    {
        using var stop = new Interruption();
        try
        {
            await using Stream reply = await client.OpenAsync(route, stop.Token);
            await read(reply, stop.Token);
        }
        catch (Exception error) when (error is OperationCanceledException or IOException)
        {
            if (!stop.Token.IsCancellationRequested)
                throw new FailureException("the gateway has broken off: it stopped, or this client fell behind");
        }
    }

    private static void Show(JsonNode way, bool json)
    {
        if (json)
        {
            Terminal.WriteJson(way);
            return;
        }
        if (way["time"] is { } time)
            Console.WriteLine(SafeText.Escape($"{time}"));
        foreach (JsonNode? step in way["steps"]!.AsArray())
            Console.WriteLine(SafeText.Escape($"  {$"{step!["step"]}".Split('-')[0],-11}{step["detail"]}"));
    }

    private sealed record Parameter(string Name, string Flag, string HelpName, string Description);

    /// <summary>Options that each become a parameter.</summary>
    private sealed class Query
    {
        private readonly List<(string Name, Option<string> Option)> _options;

        public Query(Command command, Parameter[] parameters)
        {
            _options = [.. parameters.Select(each => (each.Name,
                new Option<string>(each.Flag) { HelpName = each.HelpName, Description = each.Description }))];
            _options.ForEach(each => command.Add(each.Option));
        }

        public string Route(ParseResult call, string path, params (string Name, string? Value)[] more) =>
            path + QueryString.Create(_options.Select(each => (each.Name, Value: call.GetValue(each.Option)))
                .Concat(more).Where(each => each.Value is not null)
                .Select(each => KeyValuePair.Create(each.Name, each.Value)));
    }
}

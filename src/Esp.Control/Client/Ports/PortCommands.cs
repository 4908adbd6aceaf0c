using System.CommandLine;
using System.Text;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary><c>esp port</c>. A running gateway's ports are fixed, so changes go to its file.</summary>
internal static class PortCommands
{
    public static Command Create(Option<string> config, Option<bool> json) =>
        new(Nouns.Port.Name, Nouns.Port.Description)
        {
            Nouns.Port.ListCommand(json), Show(json), Add(config, json), Delete(config, json),
        };

    private static Command Show(Option<bool> json)
    {
        var name = new Argument<string>("NAME") { Description = "As list shows it" };
        var command = new Command("show", "Show all of one port") { name, json };
        var api = new ApiOptions(command);
        command.SetAction(async (call, cancel) =>
        {
            using ApiClient client = api.Connect(call);
            string wanted = call.GetRequiredValue(name);
            Noun.Show(await client.ListAsync(Nouns.Port.Route).FirstOrDefaultAsync(
                    port => wanted.Equals($"{port["name"]}", StringComparison.OrdinalIgnoreCase), cancel)
                ?? throw new FailureException($"there is no port \"{SafeText.Show(wanted)}\""), call.GetValue(json));
        });
        return command;
    }

    private static Command Add(Option<string> config, Option<bool> json)
    {
        var command = new Command("add", "Add a port to the configuration file, for the next start") { config, json };
        var drafts = new Drafts(command, Nouns.Port);
        command.SetAction(async (call, _) =>
        {
            List<JsonObject> ports = drafts.Read(call);
            string[] names = [.. ports.Select(port => $"{port["name"]}")];
            if (names.Where(name => name != "").CountBy(name => name.ToUpperInvariant()).Any(name => name.Value > 1))
                throw new FailureException("the list has a name twice");
            using var file = new PortList(call.GetRequiredValue(config));
            bool replaces = names.Any(name => file.IndexOf(name) >= 0);
            if (!drafts.Replaces(call) && Array.Find(names, name => file.IndexOf(name) >= 0) is { } taken)
                throw new FailureException($"port \"{SafeText.Show(taken)}\" exists already; see --replace");
            List<int> places = [.. names.Zip(ports, file.Put)];
            string verb = replaces ? "Wrote" : "Added";
            return await SaveAsync(file, mayStrand: replaces, call.GetValue(json), names, verb, "to", Blame);

            Problem Blame(Problem problem) =>
                places.FindIndex(at => problem.Field.StartsWith($"ports[{at}].", StringComparison.Ordinal))
                    is >= 0 and var index
                    ? drafts.Blame(call, ports.Count > 1 ? index : null, problem.Field.Split('.', 2)[1], problem.Detail)
                    : problem;
        });
        return command;
    }

    private static Command Delete(Option<string> config, Option<bool> json)
    {
        var names = new Argument<string[]>("NAME") { Description = "Of a port", Arity = ArgumentArity.OneOrMore };
        var command = new Command("delete", "Take ports out of the configuration file, for the next start")
        {
            names, config, json,
        };
        command.SetAction(async (call, _) =>
        {
            using var file = new PortList(call.GetRequiredValue(config));
            Array.ForEach(call.GetRequiredValue(names), file.Remove);
            return await SaveAsync(file, mayStrand: true, call.GetValue(json), call.GetRequiredValue(names), "Deleted",
                "from", problem => problem);
        });
        return command;
    }

    private static async Task<int> SaveAsync(PortList file, bool mayStrand, bool json, string[] names, string verb,
        string preposition, Func<Problem, Problem> blame)
    {
        List<Problem> problems;
        try
        {
            Settings settings = file.Validate().Settings;
            problems = mayStrand ? await FindStrandedAsync(settings) : [];
        }
        catch (InvalidConfigurationException invalid)
        {
            // The lines are those of a text that the user never sees.
            problems = [.. invalid.Problems.Select(problem => blame(problem with { Line = null }))];
        }
        if (problems.Count > 0)
            return EntryCommands.Refuse([.. problems, new Problem("", null, $"{file.Path} is left as it was")], json);
        file.Save();
        Console.WriteLine(json
            ? Terminal.Json(new { Ok = true, Names = names, NeedsRestart = true })
            : $"{verb} {SafeText.Escape(string.Join(", ", names))} {preposition} {file.Path}. "
                + "Restart the gateway for that to take effect.");
        return ExitCode.Success;
    }

    /// <summary>Entries of the store that the new ports do not suit would keep the gateway from starting.</summary>
    private static async Task<List<Problem>> FindStrandedAsync(Settings settings)
    {
        var reader = new EntryReader(settings.Ports, settings.AllowLegacyAlgorithms);
        List<Problem> problems = [];
        try
        {
            using ApiClient client = settings.ApiSockets is [var socket, ..]
                ? ApiClient.OverSocket(socket)
                : throw new FailureException("the gateway has no Unix socket");
            foreach (Noun noun in (Noun[])[Nouns.Route, Nouns.Neighbor])
            {
                EntryKind kind = Words.Kinds.Parse(noun.Route);
                await foreach (JsonNode entry in client.ListAsync(noun.Route))
                {
                    using var text = new Document(Encoding.UTF8.GetBytes(entry.ToJsonString()));
                    if ((string?)entry["owner"] is not (null or "file") && reader.Read(kind, text.Root!) is null)
                    {
                        problems.Add(new Problem("", null,
                            $"{noun.One} \"{entry["id"]}\" needs port \"{entry["port"]}\" as it is; delete it first"));
                    }
                }
            }
        }
        catch (FailureException error)
        {
            Terminal.Warn($"warning: routes and neighbors that were put over REST are not checked: {error.Message}");
        }
        return problems;
    }
}

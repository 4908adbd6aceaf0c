using System.CommandLine;
using System.Globalization;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary><c>esp sa</c>, <c>esp policy</c>, <c>esp route</c> and <c>esp neighbor</c>.</summary>
internal sealed partial class EntryCommands(Noun noun, Option<bool> json)
{
    private string IdHelp => noun.NaturalKey is null ? "As list shows it" : $"Or the value of --{noun.NaturalKey}";

    public static Command Create(Noun noun, Option<bool> json)
    {
        var commands = new EntryCommands(noun, json);
        return new Command(noun.Name, noun.Description)
        {
            noun.ListCommand(json), commands.Show(), commands.Add(), commands.Delete(),
        };
    }

    /// <summary>Ends a command with several faults at once.</summary>
    public static int Refuse(IEnumerable<Problem> problems, bool json)
    {
        if (json)
            Terminal.WriteJson(new { Ok = false, Errors = problems });
        else
            problems.ToList().ForEach(problem => Terminal.Warn(SafeText.Escape($"{problem}")));
        return ExitCode.Failure;
    }

    /// <summary>The change that a problem of a transaction is about, and the field within its value.</summary>
    private static (int Index, string Field)? Locate(Problem problem) =>
        ChangePath().Match(problem.Field) is { Success: true } path
            ? (int.Parse(path.Groups[1].Value, CultureInfo.InvariantCulture), path.Groups[2].Value)
            : null;

    [GeneratedRegex(@"^changes\[(\d+)\](?:\.value)?\.?(.*)")]
    private static partial Regex ChangePath();

    /// <summary>A prefix or an address, spelled as the gateway spells it.</summary>
    private string? Natural(string text) => noun.NaturalKey switch
    {
        "to" => Addresses.ParsePrefix(text.Trim())?.ToString(),
        "address" => Addresses.Parse(text.Trim())?.ToString(),
        _ => null,
    };

    private Command Show()
    {
        var id = new Argument<string>("ID") { Description = IdHelp };
        var command = new Command("show", $"Show all of one {noun.One}") { id, json };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            Noun.Show(await FindAsync(client, call.GetRequiredValue(id)), call.GetValue(json));
        });
        return command;
    }

    private Command Add()
    {
        var command = new Command("add", $"Add one {noun.One}, or a file's, all or none");
        var drafts = new Drafts(command, noun);
        command.Add(json);
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            List<JsonObject> items = drafts.Read(call);
            string?[] ids = [.. items.Select(IdOf)];
            if (ids.OfType<string>().CountBy(id => id).FirstOrDefault(id => id.Value > 1).Key is { } twice)
                throw new FailureException($"the file has the id \"{SafeText.Show(twice)}\" twice");
            using ApiClient client = api.Connect(call);
            try
            {
                await CommitAsync(client, items.Select(item => new JsonObject
                {
                    ["op"] = "put",
                    ["value"] = item,
                    ["ifNoneMatch"] = drafts.Replaces(call) ? null : "*",
                }));
            }
            catch (ApiRefusalException refusal) when (refusal.Problems.Count > 0)
            {
                return Refuse(refusal.Problems.Select(problem => Locate(problem) is not var (index, field) ? problem
                    : refusal.Status == Status412PreconditionFailed ? Taken(ids[index] ?? "")
                    : drafts.Blame(call, items.Count > 1 ? index : null, field, problem.Detail)), call.GetValue(json));
            }
            return Report(call, drafts.Replaces(call) ? "Installed" : "Added", ids!);
        });
        return command;

        Problem Taken(string id) => new("", null,
            $"{noun.One} \"{SafeText.Show(id)}\" exists already; give another id, or --replace");
    }

    private Command Delete()
    {
        var names = new Argument<string[]>("ID") { Description = IdHelp, Arity = ArgumentArity.OneOrMore };
        var command = new Command("delete", $"Delete each {noun.One} that is named, all or none") { names, json };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            HashSet<string> ids = [];
            foreach (string name in call.GetRequiredValue(names))
            {
                ids.Add((string?)(await FindAsync(client, name))["id"]
                    ?? throw new FailureException($"{SafeText.Show(name)} is learned, and goes by itself"));
            }
            await CommitAsync(client, ids.Select(id => new JsonObject { ["op"] = "delete", ["id"] = id }));
            return Report(call, "Deleted", [.. ids]);
        });
        return command;
    }

    private string? IdOf(JsonObject item) => item["id"]?.ToString()
        ?? (noun.NaturalKey is { } key ? Natural($"{item[key]}")?.Replace('/', '_') : null);

    private async Task<JsonNode> FindAsync(ApiClient client, string name)
    {
        // An address that is a neighbour's id names that one, though another port may have a neighbour with it too.
        try
        {
            if (Ids.Fault(name) is null)
                return await client.GetAsync($"{noun.Route}/{Uri.EscapeDataString(name)}");
        }
        catch (ApiRefusalException refusal) when (refusal.Status == Status404NotFound)
        {
            // It may be a prefix or an address.
        }
        List<JsonNode> found = Natural(name) is not { } value ? []
            : await client.ListAsync(noun.Route).Where(item => $"{item[noun.NaturalKey!]}" == value).ToListAsync();
        return found switch
        {
            [var only] => only,
            [] => throw new FailureException($"there is no {noun.One} \"{SafeText.Show(name)}\""),
            _ => throw new FailureException($"several have {SafeText.Show(name)}; take an id from the list"),
        };
    }

    private async Task CommitAsync(ApiClient client, IEnumerable<JsonObject> changes)
    {
        JsonArray list = [];
        foreach (JsonObject change in changes)
        {
            change["kind"] = noun.Route;
            list.Add((JsonNode)change);
        }
        await client.TransactAsync(new JsonObject { ["changes"] = list });
    }

    private int Report(ParseResult call, string verb, string[] ids)
    {
        string many = noun.One == "SA" ? "SAs" : noun.Route;
        Console.WriteLine(call.GetValue(json) ? Terminal.Json(new { Ok = true, Ids = ids })
            : ids is [var id] ? $"{verb} {noun.One} {SafeText.Escape(id)}."
            : $"{verb} {ids.Length:N0} {many}.");
        return ExitCode.Success;
    }
}

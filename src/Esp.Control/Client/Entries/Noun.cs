using System.CommandLine;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>What the commands know of one kind of thing: its words, its table and its flags.</summary>
/// <param name="Name">Of its command.</param>
/// <param name="One">In a sentence.</param>
/// <param name="Route">Of its list in the API.</param>
internal sealed record Noun(string Name, string One, string Route, string Description)
{
    /// <summary>The member that tells one from another.</summary>
    public string Key { get; init; } = "id";

    /// <summary>The member that the id is made from where none is given, and that may be named in its place.</summary>
    public string? NaturalKey { get; init; }

    public required (Column Column, Func<JsonNode, object?> Cell)[] Columns { get; init; }

    /// <summary>Members that <c>list</c> can select by.</summary>
    public required string[] Filters { get; init; }

    public required Flag[] Flags { get; init; }

    public Command ListCommand(Option<bool> json)
    {
        var wide = new Option<bool>("--wide") { Description = "Keep all columns in a narrow window" };
        var command = new Command("list", $"Show each {One}") { wide, json };
        Option<string>[] filters = [.. Filters.Select(member =>
            new Option<string>($"--{member}") { Description = $"Only those with this {member}", HelpName = "VALUE" })];
        Array.ForEach(filters, command.Add);
        var api = new ApiOptions(command);
        command.SetAction(async (call, cancel) =>
        {
            using ApiClient client = api.Connect(call);
            (string Member, string? Value)[] wanted = [.. Filters.Zip(filters.Select(option => call.GetValue(option)))];
            IAsyncEnumerable<JsonNode> items = client.ListAsync(Route).Where(item => wanted.All(filter =>
                filter.Value is null || filter.Value.Equals(ValueOf(item, filter.Member),
                    filter.Member == "connection" ? StringComparison.Ordinal : StringComparison.OrdinalIgnoreCase)));
            if (call.GetValue(json))
                Terminal.WriteJson(new { Ok = true, Items = await items.ToListAsync(cancel) });
            else
                await WriteTableAsync(items, call.GetValue(wide));
        });
        return command;
    }

    /// <summary>One line for each value, under the name that it has in the configuration and the API.</summary>
    public static void Show(JsonNode item, bool json)
    {
        if (json)
        {
            Terminal.WriteJson(item);
            return;
        }
        var table = new TextTable("FIELD", "VALUE");
        Add("", item);
        table.Write();

        void Add(string path, JsonNode? value)
        {
            if (value is not JsonObject members)
                table.Add(path, Joined(value));
            else
                members.ToList().ForEach(member => Add($"{path}.{member.Key}".TrimStart('.'), member.Value));
        }
    }

    public static string Joined(JsonNode? value) => value is JsonArray items ? string.Join(',', items) : $"{value}";

    /// <summary>What ARP or neighbour discovery found has no owner in the API.</summary>
    public static string ValueOf(JsonNode item, string member) =>
        $"{item[member] ?? (member == "owner" ? "learned" : null)}";

    private async Task WriteTableAsync(IAsyncEnumerable<JsonNode> items, bool wide)
    {
        var table = new TextTable([.. Columns.Select(column => column.Column)]);
        await foreach (JsonNode item in items)
            table.Add(Array.ConvertAll(Columns, column => column.Cell(item)));
        if (table.Write(wide) is [_, ..] omitted)
            Console.Error.WriteLine($"--wide adds {string.Join(", ", omitted).ToLowerInvariant()}");
    }
}

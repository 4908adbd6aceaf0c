using System.Text.RegularExpressions;

namespace Esp.Control.Tests;

/// <summary>Holds the schema to the readers, which tell what they accept when they are given something wrong.</summary>
public class SchemaTests
{
    private const string Nonsense = "zzzzzzzzzzzzzzzzzzzz";

    private static readonly JsonNode Schema =
        JsonNode.Parse(File.ReadAllText(Repository.File("packaging/esp.schema.json")))!;

    // Their limits depend on other fields, or they are read only where other fields allow it.
    private static readonly string[] Dependent = ["dataplane.queues", "sas[0].senderId.value"];

    [Fact]
    public void The_schema_and_the_readers_have_the_same_fields() => Agree(place =>
    {
        if (place.Rule["properties"] is not JsonObject properties)
            return [];
        string[] known = [.. properties.Select(each => each.Key).Except(["$schema"])
            .Concat((place.Rule["patternProperties"]?.AsObject() ?? [])
                .SelectMany(each => each.Key.Trim('^', '(', ')', '$').Split('|')))];
        string[] read = Listed(Answer(place with { Path = $"{place.Path}.{Nonsense}".TrimStart('.') }, 1), "here are");
        return [.. read.Except(known).Select(name => $"the schema lacks {name}"),
            .. known.Except(read).Select(name => $"the readers lack {name}")];
    });

    [Fact]
    public void They_have_the_same_choices() => Agree(place =>
    {
        // The reader of a route's port lists the file's ports, and cryptodev stands apart from the engines.
        string[] read = place.Path.EndsWith(".port", StringComparison.Ordinal) ? []
            : Listed(Answer(place, Nonsense), "must be one of");
        string[] known = [.. (place.Rule["enum"]?.AsArray() ?? []).Select(word => (string)word!).Except(["cryptodev"])];
        return read.Except(["cryptodev"]).Order().SequenceEqual(known.Order()) ? []
            : [$"the readers take: {string.Join(", ", read)}"];
    });

    [Fact]
    public void They_have_the_same_limits() => Agree(place =>
    {
        Match range = Regex.Match(Answer(place, -1), @"whole number from (\d+) to (\d+)");
        string most = range.Groups[2].Length > 18 ? "" : range.Groups[2].Value;
        return Dependent.Contains(place.Path) || !range.Success || place.Rule["items"] is not null
            || ($"{place.Rule["minimum"]}", $"{place.Rule["maximum"]}") == (range.Groups[1].Value, most)
                ? []
                : [$"the readers take a {range.Value}"];
    });

    [Fact]
    public void Every_field_is_described() => Agree(place =>
        place.Rule["description"] is null && !place.Path.EndsWith(']') ? ["it has no description"] : []);

    [Fact]
    public void A_default_is_what_leaving_the_field_out_means() => Agree(place =>
        place.Rule["default"] is { } value && Outcome(Sample(place, value)) != Outcome(Sample(place, null))
            ? [$"the readers' default is not {value}"]
            : []);

    [Fact]
    public void A_file_may_point_to_the_schema_but_an_entry_may_not()
    {
        Accepted(AGateway("'$schema': 'esp.schema.json'"));
        Refused(AGateway("'$schema': 1"), "$schema", "must be a string");
        Refused(AGateway().With("sas", AnSa("'$schema': 'x'")), "sas[0].$schema", "unknown field");
    }

    private static void Agree(Func<Place, string[]> differences)
    {
        Place[] places = [.. Walk("", Schema)];
        Assert.Contains(places, place => place.Path == "sas[0].lifetime.hard.bytes");
        string[] found = [.. places.SelectMany(place => differences(place).Select(each => $"{place.Path}: {each}"))];
        Assert.True(found.Length == 0, $"packaging/esp.schema.json must change:\n{string.Join('\n', found)}");
    }

    private static IEnumerable<Place> Walk(string path, JsonNode node)
    {
        JsonObject rule = node.DeepClone().AsObject();
        if ((string?)node["$ref"] is { } reference)
        {
            foreach ((string name, JsonNode? value) in Schema["definitions"]![reference.Split('/')[^1]]!.AsObject())
                rule[name] ??= value!.DeepClone();
        }
        return (rule["properties"]?.AsObject() ?? [])
            .SelectMany(each => Walk($"{path}.{each.Key}".TrimStart('.'), each.Value!))
            .Concat(rule["items"] is { } item ? Walk($"{path}[0]", item) : []).Prepend(new Place(path, rule));
    }

    /// <summary>A gateway with an entry of each kind, and this value in this place.</summary>
    private static JsonNode Sample(Place place, JsonNode? value)
    {
        JsonNode file = AGateway("'routes': [{'to': '::/0', 'port': 'wan'}]")
            .With("'neighbors': [{'address': '198.18.1.2', 'mac': '02:00:00:00:00:01'}]").With("policies", APolicy())
            .With("sas", AnSa(place.Path.Contains(".resync") ? "'direction': 'in', 'esn': true"
                : "'tfc': {'dummiesPerSecond': 1}, 'senderId': {'value': 1}"));
        string[] steps = place.Path.Replace("[", ".[").Split('.');
        JsonNode parent = file;
        foreach ((string step, string next) in steps.Zip(steps.Skip(1)))
        {
            parent = step == "[0]" ? parent[0] ??= new JsonObject()
                : parent[step] ??= next == "[0]" ? new JsonArray([null]) : new JsonObject();
        }
        if (steps[^1] == "[0]")
            parent[0] = value?.DeepClone();
        else
            parent[steps[^1]] = value?.DeepClone();
        return file;
    }

    private static string Answer(Place place, JsonNode value) => place.Path == "" ? "" : ProblemsOf(
        Sample(place, value).ToJsonString()).FirstOrDefault(problem => problem.Field == place.Path)?.Detail ?? "";

    private static string[] Listed(string answer, string lead) =>
        Regex.Match(answer, $"{lead} ([^;]*)").Groups[1].Value.Split(", ", StringSplitOptions.RemoveEmptyEntries);

    private static string Outcome(JsonNode file)
    {
        (Configuration? read, IReadOnlyList<Problem> problems) =
            Read(System.Text.Encoding.UTF8.GetBytes(file.ToJsonString()));
        return read is null ? string.Join('\n', problems)
            : Dump(read.Settings) + string.Concat(read.Entries.Select(Meaning));
    }

    private static string Dump(object? value) => value switch
    {
        string or ValueType or null => $"{value}",
        System.Collections.IEnumerable items => $"[{string.Join(',', items.Cast<object>().Select(Dump))}]",
        _ when value.GetType().Assembly != typeof(Settings).Assembly => $"{value}",
        _ => $"({string.Join(',', value.GetType().GetProperties().Select(each => Dump(each.GetValue(value))))})",
    };

    private sealed record Place(string Path, JsonObject Rule);
}

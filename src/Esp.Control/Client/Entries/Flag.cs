using System.CommandLine;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>An option of <c>add</c> that sets one field. The reader of that field judges the value.</summary>
/// <param name="Field">A path such as <c>udp.sourcePort</c>, which makes <c>--udp-source-port</c>.</param>
internal sealed record Flag(string Field, string HelpName, string Description)
{
    public string Name { get; init; } = $"--{JsonNamingPolicy.KebabCaseLower.ConvertName(Field).Replace('.', '-')}";

    /// <summary>For shell completion.</summary>
    public IReadOnlyList<string> Choices { get; init; } = [];

    /// <summary>Whether it names a file that holds the value.</summary>
    public bool IsKeyFile { get; private init; }

    private bool IsList { get; init; }

    private bool IsNumber { get; init; }

    private JsonNode? Constant { get; init; }

    public static Flag Choice(string field, IVocabulary words, string description) =>
        new(field, string.Join('|', words.Names), description) { Choices = words.Names };

    public static Flag Number(string field, string description) => new(field, "N", description) { IsNumber = true };

    public static Flag List(string field, string helpName, string description) =>
        new(field, helpName, $"{description}; repeat it, or use commas") { IsList = true };

    public static Flag Switch(string field, string description, JsonNode value) =>
        new(field, "", description) { Constant = value };

    public static Flag KeyFile(string field, string description) =>
        new(field, "FILE", description) { Name = $"--{field.Replace('.', '-')}-file", IsKeyFile = true };

    public Option CreateOption()
    {
        if (Constant is not null)
            return new Option<bool>(Name) { Description = Description, Arity = ArgumentArity.Zero };
        Option option = IsKeyFile ? Symbols.FileOption<string>(Name, Description)
            : IsList ? new Option<string[]>(Name) { Arity = ArgumentArity.OneOrMore }
            : new Option<string>(Name);
        (option.Description, option.HelpName) = (Description, HelpName);
        if (Choices.Count > 0)
            option.CompletionSources.Add([.. Choices]);
        return option;
    }

    public void Set(JsonObject item, string[] words)
    {
        string[] path = Field.Split('.');
        foreach (string step in path[..^1])
            item = item[step] as JsonObject ?? (JsonObject)(item[step] = new JsonObject(item.Options));
        if (Constant is JsonObject && item[path[^1]] is JsonObject)
            return;
        item[path[^1]] = Constant?.DeepClone()
            ?? (IsKeyFile ? ReadKey(words[0])
            : IsList ? new JsonArray([.. words.SelectMany(word => word.Split(',')).Select(Value)])
            : IsNumber ? Value(words[0])
            : words[0]);
    }

    private static JsonNode Value(string word) =>
        ulong.TryParse(word, out ulong number) && $"{number}" == word ? (JsonNode)number : word.Trim();

    private string ReadKey(string path)
    {
        if (path == Drafts.StandardInput && !Console.IsInputRedirected)
            return PasswordPrompt.ReadLine($"{Field}: ");
        // What is no file may be the key itself, which no message may repeat.
        if (path != Drafts.StandardInput && !Path.Exists(path))
            throw new FailureException($"{Name}: cannot read {SafeText.Show(path)}: no such file or directory");
        return Drafts.Read(path, 4096, bytes =>
        {
            using var reader = new StreamReader(new MemoryStream(bytes));
            return reader.ReadToEnd().ReplaceLineEndings(" ").Trim();
        });
    }
}

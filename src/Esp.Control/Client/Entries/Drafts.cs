using System.CommandLine;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Unicode;

namespace Esp.Control;

/// <summary>The arguments of <c>add</c>, and what they describe: a file's JSON, with the flags laid over it.</summary>
internal sealed class Drafts
{
    public const string StandardInput = "-";

    private static readonly JsonNodeOptions AnyCase = new() { PropertyNameCaseInsensitive = true };

    private readonly Noun _noun;
    private readonly Argument<string> _id;
    private readonly (Flag Flag, Option Option)[] _flags;

    private readonly Option<string> _file = Symbols.FileOption<string>(
        "--file", "JSON as in the configuration: one object, or a list; - for standard input");

    private readonly Option<bool> _replace = new("--replace") { Description = "Replace one that is there already" };

    /// <summary>Adds the arguments to the command.</summary>
    public Drafts(Command command, Noun noun)
    {
        _noun = noun;
        _id = new(noun.Key.ToUpperInvariant())
        {
            Description = noun.NaturalKey is null ? "Unless --file has it" : $"From --{noun.NaturalKey} by default",
            Arity = ArgumentArity.ZeroOrOne,
        };
        _flags = [.. noun.Flags.Select(flag => (flag, flag.CreateOption()))];
        _file.Aliases.Add("-f");
        command.Add(_id);
        foreach (Option option in _flags.Select(flag => flag.Option).Concat([_file, _replace]))
            command.Add(option);

        Option[] keys = [.. _flags.Where(flag => flag.Flag.IsKeyFile).Select(flag => flag.Option)];
        foreach (Option key in keys)
        {
            // Or the parser's own message would repeat the key.
            var slip = new Option<string>(key.Name[..^"-file".Length]) { Hidden = true };
            command.Add(slip);
            command.Refuse(call => call.Has(slip), $"Others can read a command line. Give the key by {key.Name}.");
        }
        command.Refuse(
            call => keys.Append(_file).Count(input => call.GetResult(input)?.Tokens is [{ Value: StandardInput }]) > 1,
            "Only one option can read standard input.");
        command.Refuse(call => call.GetResult(_id)?.Tokens is [{ Value: ['-', ..] }], "An option is unknown.");
        command.Refuse(call => !call.Has(_file) && !_flags.Any(flag => call.Has(flag.Option)),
            $"Describe the {noun.One} by options, or by --file.");
    }

    public static T Read<T>(string path, int maxBytes, Func<byte[], T> parse) =>
        WholeFile.Read(path == StandardInput ? "/dev/stdin" : path, maxBytes, parse);

    public bool Replaces(ParseResult call) => call.GetValue(_replace);

    public List<JsonObject> Read(ParseResult call)
    {
        List<JsonObject> items = call.GetValue(_file) is { } path
            ? Read(path, RequestBody.MaxBytes, bytes => Parse(bytes, path == StandardInput ? "standard input" : path))
            : [new(AnyCase)];
        (Flag Flag, Option Option)[] given = [.. _flags.Where(flag => call.CommandResult.Has(flag.Option))];
        if (items.Count > 1 && (given.Length > 0 || call.GetValue(_id) is not null))
            throw new FailureException($"the file holds a list, and the other arguments describe a single {_noun.One}");
        if (call.GetValue(_id) is { } id)
            items[0][_noun.Key] = id;
        foreach ((Flag flag, Option option) in given)
            flag.Set(items[0], [.. call.GetResult(option)!.Tokens.Select(token => token.Value)]);
        return items;
    }

    /// <summary>Names a faulty field as the user gave it: by its flag, unless it is from the file.</summary>
    /// <param name="index">Null if there is only one item.</param>
    public Problem Blame(ParseResult call, int? index, string field, string cause)
    {
        (Flag? flag, Option? option) = Array.Find(_flags, each => each.Flag.Field == field.Split('[')[0]
            || each.Flag.Field == $"{field}.algorithm");
        bool byFlag = flag is not null && (call.GetValue(_file) is null || call.CommandResult.Has(option));
        string place = byFlag ? flag!.Name : index is null ? field : $"[{index}].{field}".TrimEnd('.');
        return new Problem(place, null, cause);
    }

    private static List<JsonObject> Parse(byte[] bytes, string name)
    {
        using var document = new Document(bytes);
        List<JsonObject> items = [];
        foreach (Field item in document.Root?.OneOrMore(EntryEndpoints.MaxChanges) ?? [])
        {
            var reader = new Utf8JsonReader(item.Text, Document.Syntax);
            reader.Read();
            if (item.Kind == JsonTokenType.StartObject)
                items.Add((JsonObject)Convert(ref reader, item)!);
            else
                item.Refuse("must be an object, in braces");
        }
        return document.ProblemCount == 0
            ? items
            : throw new InvalidConfigurationException(name, document.Problems, document.ProblemCount);
    }

    // The library's parser would mend broken UTF-8 in silence, and quote the input in its errors.
    private static JsonNode? Convert(ref Utf8JsonReader reader, Field item)
    {
        switch (reader.TokenType)
        {
            case JsonTokenType.StartObject:
                var members = new JsonObject(AnyCase);
                while (reader.Read() && reader.TokenType == JsonTokenType.PropertyName)
                {
                    string name = Text(reader, item);
                    reader.Read();
                    if (!members.TryAdd(name, Convert(ref reader, item)))
                        item.Refuse($"\"{SafeText.Show(name)}\" is given twice");
                }
                return members;
            case JsonTokenType.StartArray:
                var list = new JsonArray(AnyCase);
                while (reader.Read() && reader.TokenType != JsonTokenType.EndArray)
                    list.Add(Convert(ref reader, item));
                return list;
            default:
                return reader.TokenType == JsonTokenType.String ? Text(reader, item) : JsonNode.Parse(reader.ValueSpan);
        }
    }

    private static string Text(in Utf8JsonReader reader, Field item)
    {
        ReadOnlySpan<byte> bytes = Scalars.Unescaped(reader);
        if (!Utf8.IsValid(bytes))
            item.Refuse("a string is not valid Unicode; save the file as UTF-8");
        return Encoding.UTF8.GetString(bytes);
    }
}

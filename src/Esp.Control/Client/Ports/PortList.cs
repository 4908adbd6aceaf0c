using System.Security.Cryptography;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>Edits <c>ports</c> in the text of a configuration file, and leaves every other byte as it is.</summary>
internal sealed class PortList : IDisposable
{
    private readonly byte[] _digest, _mark;
    private Document _document;

    public PortList(string path)
    {
        Path = path;
        if (FileStatus.Of(path) is { IsRegular: false })
            throw new FailureException($"cannot edit {path}: it is not a regular file");
        (_digest, _mark, _document) = WholeFile.Read(path, Configuration.MaxFileBytes, bytes => (SHA256.HashData(bytes),
            bytes is [0xEF or 0xFE or 0xFF, ..] ? Encoding.UTF8.GetPreamble() : [], new Document(bytes.ToArray())));
        if (_document.Root is not { Kind: JsonTokenType.StartObject })
        {
            _document.Root?.Object();
            throw new InvalidConfigurationException(path, _document.Problems, _document.ProblemCount);
        }
        if (_document.Root.Object("ports")["ports"] is not { } ports)
            Splice(StartOf(_document.Root) + 1, 0, $"{NewLine}  \"ports\": [],");
        else if (ports.Kind != JsonTokenType.StartArray)
            Splice(StartOf(ports), ports.Text.Length, $"[{Encoding.UTF8.GetString(ports.Text)}]");
    }

    public string Path { get; }

    private ReadOnlySpan<byte> Text => _document.Text;

    private string NewLine => Text.IndexOf("\r\n"u8) >= 0 ? "\r\n" : "\n";

    private Field Ports => _document.Root!.Object("ports")["ports"]!;

    /// <summary>-1 if there is no such port.</summary>
    public int IndexOf(string name) => Ports.List().FindIndex(port => port.Object("name")["name"]?.Is(name) == true);

    /// <summary>Replaces the port of that name, or adds one after the last. Gives its index.</summary>
    public int Put(string name, JsonObject port)
    {
        List<Field> items = Ports.List();
        string text = Format(port);
        if (IndexOf(name) is >= 0 and var index)
        {
            Splice(StartOf(items[index]), items[index].Text.Length, text);
            return index;
        }
        // After any comment that follows the last port, since that is about the last port.
        int at = Text[..(EndOf(Ports) - 1)].TrimEnd(" \t\r\n"u8).Length;
        int? lacksComma = items is [.., var last] && CommaAfter(last) is null ? EndOf(last) : null;
        string indent = items.Count > 0 && IndentOf(items[^1]) != IndentOf(Ports)
            ? IndentOf(items[^1])
            : IndentOf(Ports) + "  ";
        string line = $"{NewLine}{indent}{text}{(items.Count > 0 && lacksComma is null ? "," : "")}";
        if (lacksComma is { } end)
            Splice(end, at - end, [(byte)',', .. Text[end..at], .. Encoding.UTF8.GetBytes(line)]);
        else
            Splice(at, 0, line);
        return items.Count;
    }

    /// <summary>Comments outside the port's braces stay.</summary>
    public void Remove(string name)
    {
        List<Field> items = Ports.List();
        int index = IndexOf(name);
        if (index < 0)
            throw new FailureException($"{Path} has no port \"{SafeText.Show(name)}\"");
        (int start, int end) = (StartOf(items[index]), EndOf(items[index]));
        int? own = CommaAfter(items[index]), earlier = own is null && index > 0 ? CommaAfter(items[index - 1]) : null;
        byte[] kept = own is { } comma ? Text[end..comma].TrimStart(" \t"u8).ToArray() : [];
        end = own + 1 ?? end;

        int line = Text[..start].TrimEnd(" \t"u8).Length, rest = Text.Length - Text[end..].TrimStart(" \t\r"u8).Length;
        if (kept.Length == 0 && Text[line - 1] == '\n' && Text[rest] == '\n')
            (start, end) = (line, rest + 1);
        Splice(start, end - start, kept);

        // So that a file without trailing commas gets none.
        if (earlier is { } stray)
            Splice(stray, 1, "");
    }

    /// <exception cref="InvalidConfigurationException"/>
    public Configuration Validate() => Configuration.Parse(Text.ToArray(), Path);

    public void Save()
    {
        if (!WholeFile.Read(Path, Configuration.MaxFileBytes, SHA256.HashData).SequenceEqual(_digest))
            throw new FailureException($"{Path} has changed meanwhile; try again");
        byte[] bytes = [.. _mark, .. Text];
        OwnedFile.Replace(Path, bytes);
        CryptographicOperations.ZeroMemory(bytes);
    }

    public void Dispose() => _document.Dispose();

    private static string Format(JsonNode? value) => value switch
    {
        JsonObject members => "{ " + string.Join(", ", members.OrderBy(member => member.Key != "name")
            .Select(member => $"{Terminal.Json(member.Key)}: {Format(member.Value)}")) + " }",
        JsonArray items => $"[{string.Join(", ", items.Select(Format))}]",
        _ => value is null ? "null" : Terminal.Json(value),
    };

    private int StartOf(Field field) => Text.Overlaps(field.Text, out int offset) ? offset : 0;

    private int EndOf(Field field) => StartOf(field) + field.Text.Length;

    private string IndentOf(Field field)
    {
        ReadOnlySpan<byte> line = Text[(Text[..StartOf(field)].LastIndexOf((byte)'\n') + 1)..];
        return Encoding.UTF8.GetString(line[..line.IndexOfAnyExcept(" \t"u8)]);
    }

    private int? CommaAfter(Field item)
    {
        for (ReadOnlySpan<byte> rest = Text[EndOf(item)..]; ;)
        {
            rest = rest.TrimStart(" \t\r\n"u8);
            if (rest.StartsWith("//"u8))
                rest = rest[rest.IndexOfAny("\r\n"u8)..];
            else if (rest.StartsWith("/*"u8))
                rest = rest[(rest[2..].IndexOf("*/"u8) + 4)..];
            else
                return rest[0] == ',' ? Text.Length - rest.Length : null;
        }
    }

    private void Splice(int at, int length, string text) => Splice(at, length, Encoding.UTF8.GetBytes(text));

    private void Splice(int at, int length, byte[] bytes)
    {
        using Document old = _document;
        _document = new Document((byte[])[.. old.Text[..at], .. bytes, .. old.Text[(at + length)..]]);
    }
}

using System.Text.Json;

namespace Esp.Control;

/// <summary>
/// A JSON value and its place in the document. Its parts are parsed only when asked for, so that a file of a million
/// SAs never becomes one tree.
/// </summary>
internal sealed class Field
{
    private readonly Field? _parent;
    private readonly string? _name;
    private readonly int _index, _start, _length;

    private Field(Document document, Field? parent, string? name, int index, ref Utf8JsonReader reader)
    {
        (Document, _parent, _name, _index, Kind) = (document, parent, name, index, reader.TokenType);
        int start = (int)reader.TokenStartIndex;
        reader.Skip();
        _length = (int)reader.BytesConsumed - start;
        _start = (parent?._start ?? 0) + start;
    }

    public Document Document { get; }

    public JsonTokenType Kind { get; }

    /// <summary>As written, with any quotation marks.</summary>
    public ReadOnlySpan<byte> Text => Document.Text.Slice(_start, _length);

    public Memory<byte> Memory => Document.Memory.Slice(_start, _length);

    public string Path => _parent is null ? "" : _name is null ? $"{_parent.Path}[{_index}]" : _parent.PathOf(_name);

    public static Field Root(Document document, ref Utf8JsonReader reader) => new(document, null, null, 0, ref reader);

    /// <summary>The member at which a reader of <see cref="Text"/> stands.</summary>
    public Field Member(string name, ref Utf8JsonReader reader) => new(Document, this, name, 0, ref reader);

    public void Refuse(string cause) => Document.Report(Path, _start, cause);

    /// <summary>Reports the cause and gives the "no value" that readers return.</summary>
    public T? Refuse<T>(string cause) where T : struct
    {
        Refuse(cause);
        return null;
    }

    /// <summary>Reports a problem with a member, at this object's line.</summary>
    public void RefuseMember(string name, string cause) => Document.Report(PathOf(name), _start, cause);

    /// <summary>The members of an object that may have only these <paramref name="names"/>.</summary>
    public Members Object(params string[] names) => new(this, names);

    public List<Field> List(int most = Configuration.MaxEntries)
    {
        List<Field> items = [];
        if (Kind != JsonTokenType.StartArray)
        {
            Refuse("must be a list, in square brackets");
            return items;
        }
        var reader = new Utf8JsonReader(Text, Document.Syntax);
        reader.Read();
        while (reader.Read() && reader.TokenType != JsonTokenType.EndArray)
        {
            if (items.Count == most)
            {
                Refuse($"may hold at most {most} items");
                return [];
            }
            items.Add(new Field(Document, this, null, items.Count, ref reader));
        }
        return items;
    }

    /// <summary>A list that may not be empty, where a lone value stands for a list of one.</summary>
    public List<Field> OneOrMore(int most)
    {
        if (Kind != JsonTokenType.StartArray)
            return [this];
        int problems = Document.ProblemCount;
        List<Field> items = List(most);
        if (items.Count == 0 && Document.ProblemCount == problems)
            Refuse("must not be empty");
        return items;
    }

    public string PathOf(string member) => _parent is null ? member : $"{Path}.{member}";
}

using System.Text.Json;
using System.Text.Json.Serialization;

namespace Esp.Control;

internal interface IVocabulary
{
    IReadOnlyList<string> Names { get; }
}

/// <summary>The public words for an enum's values, from 0 up. They serve input, output and the API's schemas.</summary>
internal sealed class Vocabulary<T>(params string[] names) : JsonConverter<T>, IVocabulary where T : struct, Enum
{
    private readonly T[] _values = Enum.GetValues<T>();

    public IReadOnlyList<string> Names => names;

    public string this[T value] => names[Array.IndexOf(_values, value)];

    /// <summary>For a word that esp itself has written.</summary>
    public T Parse(string word) => Array.IndexOf(names, word) is >= 0 and var index
        ? _values[index]
        : throw new InvalidDataException($"this esp does not know \"{SafeText.Show(word)}\"");

    /// <summary>Null if the field is absent, or wrong and reported.</summary>
    public T? Read(Field? field)
    {
        if (field is null)
            return null;
        string word = field.Token();
        for (int i = 0; i < names.Length; i++)
        {
            if (names[i].Equals(word, StringComparison.OrdinalIgnoreCase))
                return _values[i];
        }
        string? nearest = field.Document.IsListFull ? null : Spelling.Nearest(word, names);
        string hint = nearest is null ? "" : $"; did you mean \"{nearest}\"?";
        return field.Refuse<T>($"must be one of {string.Join(", ", names)}{hint}");
    }

    public override T Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        throw new NotSupportedException("Input goes through Document, which reports its problems.");

    public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options) =>
        writer.WriteStringValue(this[value]);
}

using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>Puts what was imported into the text of a configuration, whose comments and layout stay.</summary>
internal static class ImportedFile
{
    private const int Width = 116;

    public static string Compose(string text, XfrmImport import, bool allowLegacy)
    {
        if (allowLegacy)
            text = With(text, "allowLegacyAlgorithms", "true");
        text = With(With(text, "policies", List(import.Policies)), "sas", List(import.Sas));
        return "// The policies and SAs are from esp import xfrm.\n"
            + string.Concat(import.Notes.Select(note => $"// {SafeText.Escape($"{note}")}\n")) + text;
    }

    /// <summary>Sets a member of the outermost object.</summary>
    private static string With(string text, string name, string value)
    {
        ReadOnlySpan<byte> bytes = Encoding.UTF8.GetBytes(text);
        var reader = new Utf8JsonReader(bytes, Document.Syntax);
        reader.Read();
        (int start, int end) = ((int)reader.BytesConsumed, (int)reader.BytesConsumed);
        string insert = $"\n  \"{name}\": {value}";
        for (int count = 0; reader.Read() && reader.TokenType == JsonTokenType.PropertyName; count++)
        {
            bool isIt = name.Equals(reader.GetString(), StringComparison.OrdinalIgnoreCase);
            reader.Read();
            int valueStart = (int)reader.TokenStartIndex;
            reader.Skip();
            end = (int)reader.BytesConsumed;
            (start, insert) = isIt ? (valueStart, value) : (end, count == 0 ? "," + insert : insert);
            if (isIt)
                break;
        }
        return Encoding.UTF8.GetString(bytes[..start]) + insert + Encoding.UTF8.GetString(bytes[end..]);
    }

    private static string List(List<JsonObject> entries) =>
        entries.Count == 0 ? "[]" : $"[\n{string.Join(",\n", entries.Select(Wrapped))}\n  ]";

    private static string Wrapped(JsonObject entry)
    {
        List<string> lines = [];
        foreach (string member in entry.Select(Member))
        {
            if (lines.Count > 0 && lines[^1].Length + member.Length <= Width - 2)
                lines[^1] += $", {member}";
            else
                lines.Add((lines.Count == 0 ? "    { " : "      ") + member);
        }
        return string.Join(",\n", lines) + " }";
    }

    private static string Member(KeyValuePair<string, JsonNode?> member) => $"\"{member.Key}\": "
        + (member.Value is JsonObject inner
            ? $"{{ {string.Join(", ", inner.Select(Member))} }}"
            : member.Value!.ToJsonString());
}

using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>Changes that the control plane makes of its own accord, all or none. Disposing wipes the entries.</summary>
internal sealed class Batch(EntryReader reader) : IDisposable
{
    private readonly List<Document> _texts = [];

    public List<Change> Changes { get; } = [];

    /// <summary>See <see cref="StoredDocuments"/>. Null deletes. An id has no slash.</summary>
    public Dictionary<string, byte[]?> Documents { get; } = [];

    /// <param name="value">As the body of a PUT.</param>
    /// <exception cref="RefusalException">It is not a valid entry.</exception>
    public Entry Put(EntryKind kind, string id, JsonNode value)
    {
        if (Ids.Fault(id) is { } fault)
            throw new RefusalException(StatusCodes.Status400BadRequest, "id", fault);
        var text = new Document(JsonSerializer.SerializeToUtf8Bytes(value));
        _texts.Add(text);
        Entry? entry = reader.Read(kind, text.Root!, id);
        text.RefuseIfFaulty(StatusCodes.Status400BadRequest);
        Changes.Add(new Change(kind, id, entry) { Source = text.Root });
        return entry!;
    }

    public void Delete(EntryKind kind, string id) => Changes.Add(new Change(kind, id, null));

    public void Dispose() => _texts.ForEach(text => text.Dispose());
}

namespace Esp.Control;

/// <summary>What entries are read for. A capture file has no ports or connections, so it asks for less.</summary>
internal enum Purpose { Gateway, Encrypt, Decrypt }

/// <summary>Reads entries, the same way from the configuration file and from REST.</summary>
internal sealed record EntryReader(IReadOnlyList<Port> Ports, bool AllowLegacy, Purpose Purpose = Purpose.Gateway)
{
    /// <summary>Null if the entry has problems, which are then reported to its document.</summary>
    /// <param name="id">The id that the request gives outside the entry, if any.</param>
    public Entry? Read(EntryKind kind, Field value, string? id = null)
    {
        int problems = value.Document.ProblemCount;
        Entry? entry = kind switch
        {
            EntryKind.Sa => SaReader.Read(value, id, this),
            EntryKind.Policy => PolicyReader.Read(value, id),
            EntryKind.Route => NextHopReader.ReadRoute(value, id, Ports),
            _ => NextHopReader.ReadNeighbor(value, id, Ports),
        };
        return value.Document.ProblemCount == problems ? entry : null;
    }
}

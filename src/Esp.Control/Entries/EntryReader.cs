namespace Esp.Control;

/// <summary>What entries are read for. A capture file has no ports or connections, so it asks for less.</summary>
internal enum Purpose { Gateway, Encrypt, Decrypt }

/// <summary>Reads entries, the same way from the configuration file and from REST.</summary>
internal sealed record EntryReader(IReadOnlyList<Port> Ports, bool AllowLegacy, Purpose Purpose = Purpose.Gateway)
{
    /// <summary>Given if the entries come from a tenant, to whom the problems are shown.</summary>
    public TenantPorts? Tenant { get; private init; }

    /// <param name="grant">Null for the whole gateway.</param>
    public EntryReader For(Grant? grant) => grant is null ? this : this with { Tenant = new(grant, Ports) };

    /// <summary>Null if the entry has problems, which are then reported to its document.</summary>
    /// <param name="id">The id that the request gives outside the entry, if any.</param>
    public Entry? Read(EntryKind kind, Field value, string? id = null)
    {
        int problems = value.Document.ProblemCount;
        Entry? entry = kind switch
        {
            EntryKind.Sa => SaReader.Read(value, id, this),
            EntryKind.Policy => PolicyReader.Read(value, id),
            EntryKind.Route => NextHopReader.ReadRoute(value, id, this),
            _ => NextHopReader.ReadNeighbor(value, id, this),
        };
        return value.Document.ProblemCount == problems ? entry : null;
    }
}

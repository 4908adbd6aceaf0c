namespace Esp.Core.Tests;

/// <summary>Writes transactions.</summary>
internal static class Changes
{
    public static RouteSpec Route(string to, int port, string? via = null) => new()
    {
        Id = new($"{to}@{port}"),
        To = PrefixOf(to),
        Port = port,
        Via = via is null ? default : AddressOf(via),
    };

    public static NeighborSpec Neighbor(string address, int port, string mac) =>
        new() { Id = new(address), Address = AddressOf(address), Port = port, Mac = MacOf(mac) };

    /// <summary>Puts each entry, unless it is wrapped in a <see cref="Deletion"/>.</summary>
    public static byte[] Of(params IEnumerable<object> entries)
    {
        using ChangeWriter changes = new();
        foreach (object entry in entries)
        {
            switch (entry)
            {
                case TestSa sa: changes.Put(sa.Spec); break;
                case TestPolicy policy: policy.WriteTo(changes); break;
                case RouteSpec route: changes.Put(route); break;
                case NeighborSpec neighbor: changes.Put(neighbor); break;
                case Deletion(TestSa sa): changes.Delete(EntryKind.Sa, new(sa.Id)); break;
                case Deletion(TestPolicy policy): changes.Delete(EntryKind.Policy, new(policy.Id)); break;
                case Deletion(RouteSpec route): changes.Delete(EntryKind.Route, route.Id); break;
                case Deletion(NeighborSpec neighbor): changes.Delete(EntryKind.Neighbor, neighbor.Id); break;
                default: throw new ArgumentException($"{entry} is no entry", nameof(entries));
            }
        }
        return changes.Bytes.ToArray();
    }
}

internal sealed record Deletion(object Entry);

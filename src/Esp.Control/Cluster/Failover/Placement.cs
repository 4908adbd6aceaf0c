namespace Esp.Control;

/// <summary>
/// Which node should hold which service group. Every node works it out alike, and acts only on its own part; so if two
/// disagree for a moment, that costs time and nothing else.
/// </summary>
internal static class Placement
{
    /// <summary>Spreads the groups evenly, and moves as few as it can. One that no node can hold is left out.</summary>
    /// <param name="groups">In the order of their ids, each with its present holder if it has one.</param>
    /// <param name="peers">By name.</param>
    public static Dictionary<string, string> Of(IEnumerable<(string Id, string? Holder)> groups, List<RosterNode> peers)
    {
        List<(string Node, List<string> Groups)> loads =
            [.. peers.Where(peer => peer.IsEligible).Select(peer => (peer.Name, new List<string>()))];
        if (loads.Count == 0)
        {
            // A drained node carries on until there is one to take over.
            return groups.Where(group => peers.Exists(peer => peer.Name == group.Holder && peer.IsFit))
                .ToDictionary(group => group.Id, group => group.Holder!);
        }
        List<string> loose = [];
        foreach ((string id, string? holder) in groups)
            (loads.Find(load => load.Node == holder).Groups ?? loose).Add(id);
        foreach (string id in loose)
            Lightest().Add(id);
        while (loads.MaxBy(load => load.Groups.Count).Groups is var heaviest && heaviest.Count > Lightest().Count + 1)
        {
            Lightest().Add(heaviest[^1]);
            heaviest.RemoveAt(heaviest.Count - 1);
        }
        return loads.SelectMany(load => load.Groups.Select(id => (id, load.Node))).ToDictionary();

        List<string> Lightest() => loads.MinBy(load => load.Groups.Count).Groups;
    }
}

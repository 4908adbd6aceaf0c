using System.ComponentModel;

namespace Esp.Control;

internal sealed record ClusterView(
    string Name,
    [property: Description("The node that answers.")] string Node,
    [property: Description("Why it cannot reach etcd. The rest is then what it last knew.")] string? EtcdFault,
    [property: Description("The service groups that it forwards for at this moment.")] IEnumerable<string> Serving,
    IEnumerable<ClusterNodeView> Nodes,
    IEnumerable<ServiceGroupView> ServiceGroups,
    [property: Description("SAs that belong to no service group, and that no node uses.")] int UnassignedSas);

internal sealed record ClusterNodeView(
    string Name,
    [property: Description("ready, drained, unfit or down.")] string State,
    [property: Description("Why it is unfit.")] string? Fault,
    [property: Description("It stays so while it is down.")] bool Drained,
    IEnumerable<string> ServiceGroups)
{
    public static ClusterNodeView From(RosterNode peer, Roster roster) => new(peer.Name,
        peer.Session == 0 ? "down" : peer.IsEligible ? "ready" : peer.IsFit ? "drained" : "unfit",
        peer.Member is null ? "it was removed; run esp cluster join" : peer.State?.Fault,
        peer.Member?.IsDrained ?? false, roster.HeldBy(peer.Session).Order(StringComparer.Ordinal));
}

internal sealed record ServiceGroupView(
    string? Id,
    [property: Description("On the protected and the unprotected side.")] IEnumerable<string> Addresses,
    [property: Description("Their SAs belong here, whatever their addresses.")] IEnumerable<string>? Connections,
    [property: Description("It takes the SAs that belong to no other.")] bool? Default,
    [property: ReadOnly(true), Description("The node that holds it.")] string? Holder)
{
    public static ServiceGroupView From(ServiceGroup group, Roster roster) => new(group.Id,
        group.Addresses.Select(own => $"{own.Address}"), group.Connections, group.IsDefault,
        roster.HolderOf(group.Id)?.Node);
}

namespace Esp.Control;

/// <summary>This node's part in its cluster. A gateway on its own, and a tenant, get none.</summary>
internal sealed class ClusterMetrics(Gateway gateway) : IMetricSource
{
    public Task WriteAsync(MetricWriter metrics, Grant? grant)
    {
        if (grant is not null || gateway.Cluster is not { } member)
            return Task.CompletedTask;
        (Roster roster, IReadOnlySet<string> serving) = (member.Roster, member.Serving);
        metrics.Gauge("cluster_etcd_up", "1 if this node reaches etcd, and otherwise 0.")
            .Add(member.EtcdFault is null ? 1 : 0);
        Metric nodes = metrics.Gauge("cluster_node_state", "Always 1: each node's state is in the label.");
        foreach (RosterNode node in roster.Peers)
            nodes.Add(1, ("node", node.Name), ("state", ClusterNodeView.From(node, roster).State));
        Metric groups = metrics.Gauge("cluster_serving", "1 if this node forwards for the service group.");
        foreach (ServiceGroup group in member.Replica.Groups.All)
            groups.Add(serving.Contains(group.Id) ? 1 : 0, ("service_group", group.Id));
        metrics.Counter("cluster_takeovers", "Service groups that this node has taken.").Add(member.Takeovers);
        return Task.CompletedTask;
    }
}

namespace Esp.Control;

/// <summary>
/// Claims and releases an SA that no dataplane has, before a node calls itself ready. That shows that it can write to
/// etcd, and it has the code compiled, which would otherwise be done in the gap of the first takeover.
/// </summary>
internal static class Rehearsal
{
    private const string Group = "rehearsal";

    public static async Task RunAsync(
        ClusterMember member, DataplaneClient dataplane, long session, CancellationToken stop)
    {
        // No entry's id has a slash.
        var sa = new Sa($"/{member.Settings.Node}", Group, default, default, 0);
        var custody = new Custody(member.Etcd, dataplane, member.Settings, session);
        custody.Take(new ReplicaUpdate(0, new([new ServiceGroup(Group, [], [], IsDefault: true)]), [(sa.Id, sa)]));
        await custody.KeepOnlyAsync([Group], stop);
        await custody.ClaimAsync(member.Roster, stop);
        await custody.KeepOnlyAsync([], stop);
    }
}

using Esp.Core;

namespace Esp.Control;

/// <summary>
/// Renews one session's lease, and moves the dataplane's fence along behind it. The deadline counts from before the
/// renewal was sent, so it passes before etcd can end the lease, however long any step takes.
/// </summary>
internal sealed class LeaseKeeper(ClusterMember member, DataplaneClient dataplane, long session)
{
    /// <summary>For clocks that differ in pace, and for packets in flight.</summary>
    private const long Margin = 200 * Clock.Millisecond;

    private static readonly TimeSpan RetryPause = TimeSpan.FromMilliseconds(50);

    private long _deadline;

    /// <summary>Why this node's ports are unfit, if they are.</summary>
    public string? LinkFault { get; private set; } = "starting";

    /// <summary>Ends all that the dataplane holds, and returns once no packet uses it.</summary>
    public static Task StandDownAsync(DataplaneClient dataplane) => SetFenceAsync(dataplane, default);

    /// <summary>Returns when the lease has ended.</summary>
    public async Task RunAsync(CancellationToken stop)
    {
        ClusterSettings settings = member.Settings;
        while (true)
        {
            string? linkFault = await Links.FaultAsync(dataplane, member.Ports, member.Replica.Groups);
            bool isRenewed = false;
            try
            {
                long asked = Clock.Now, seconds = await member.Etcd.RenewLeaseAsync(session, stop);

                // A deposed leader renews leases for a while, but it cannot answer a read.
                if (seconds <= 0 || !(await member.RefreshAsync(stop, once: true)).IsAlive(session))
                    return;
                (_deadline, isRenewed) = (DeadlineAfter(asked, Math.Min(seconds, settings.LeaseSeconds)), true);
                member.NoteEtcd(null);
            }
            catch (EtcdException error)
            {
                member.NoteEtcd(error.Message);
            }

            // What has lapsed once stays so until etcd speaks, since another node may have taken over meanwhile.
            long now = Clock.Now;
            bool carriesOn = !isRenewed && settings.OnOutage == OutageRule.Continue && now < _deadline;
            if (carriesOn)
                _deadline = linkFault is null ? DeadlineAfter(now, settings.LeaseSeconds) : 0;
            if (await SetFenceAsync(dataplane, new(session, _deadline)) && carriesOn)
            {
                Terminal.Warn("cluster: another station has announced a service address, so this node stands by");
                await SetFenceAsync(dataplane, new(session, _deadline = 0));
            }
            (LinkFault, member.FenceAt) = (linkFault, _deadline);
            await Task.Delay(isRenewed ? TimeSpan.FromSeconds(Math.Min(settings.LeaseSeconds / 6.0, 0.5)) : RetryPause,
                stop);
        }
    }

    private static long DeadlineAfter(long start, long seconds) => start + (seconds * Clock.Second) - Margin;

    private static async Task<bool> SetFenceAsync(DataplaneClient dataplane, Fence fence) =>
        (await dataplane.GetAsync<bool>(Request.SetFence, DataplaneClient.Bytes([fence])))[0];
}

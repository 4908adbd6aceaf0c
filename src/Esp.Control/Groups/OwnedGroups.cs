using Esp.Sap;

namespace Esp.Control;

/// <summary>Announces and rekeys the groups that this gateway owns. One thread at a time.</summary>
internal sealed class OwnedGroups(Gateway gateway, GroupStore store, GroupHealth health)
{
    /// <summary>200 a second, which is well below what a member's dataplane takes from one source.</summary>
    private const int PacketsPerTick = 10;

    private readonly GroupPackets _packets = new(gateway.Settings);
    private readonly Dictionary<string, Announcer> _announcers = [];
    private readonly List<Announcer> _deletions = [];

    public bool IsIdle => _deletions.Count == 0;

    /// <summary>Makes the packets first, so that no state is stored that cannot be announced.</summary>
    public async Task<Group> PublishAsync(Group group, Identity? who = null)
    {
        (Port port, Address host) = _packets.OriginOf(group.Settings);
        group = Rekeying.Renew(group, host, DateTimeOffset.UtcNow);
        List<byte[]> round = _packets.Round(group);
        await store.SaveAsync(group, who);
        _announcers.TryAdd(group.Id, new Announcer(TimeProvider.System));
        _announcers[group.Id].Load(group, port, round);
        return group;
    }

    /// <summary>For a group that has been deleted here.</summary>
    public Task AnnounceDeletionAsync(Group group)
    {
        _announcers.Remove(group.Id);
        return health.TryAsync(group.Id, () =>
        {
            var announcer = new Announcer(TimeProvider.System);
            Port port = _packets.OriginOf(group.Settings).Port;
            announcer.Load(group with { Keying = null }, port, [_packets.Deletion(group)]);
            _deletions.Add(announcer);
            return SendAsync();
        });
    }

    public async Task TickAsync()
    {
        foreach (Group group in store.All.Where(group => group.Settings.Owner is not null))
        {
            if (!health.IsResting(group.Id) && NextOf(group, DateTimeOffset.UtcNow) is { } next)
                await health.TryAsync(group.Id, () => PublishAsync(next));
        }
        await SendAsync();
    }

    /// <summary>Null if no change is due.</summary>
    private Group? NextOf(Group group, DateTimeOffset now)
    {
        (OwnerSettings owner, Keying keying) = (group.Settings.Owner!, group.Keying!);
        if (!_announcers.TryGetValue(group.Id, out Announcer? announcer))
            return group;
        if (!announcer.IsAtRest)
            return null;
        if (keying.Keys.Length > 1 && announcer.IsStageOver)
            return Rekeying.Advance(group);
        double keyAge = Math.Abs((now - group.KeyedAt).TotalSeconds);
        if (owner.RekeySeconds > 0 && !keying.HasNext && keyAge >= owner.RekeySeconds)
            return Rekeying.Begin(group, rollsKeyPair: false, now);
        double age = Math.Abs(owner.TimeoutSeconds - (keying.Expires - now).TotalSeconds);
        return age >= Math.Max(owner.TimeoutSeconds / 10.0, owner.IntervalSeconds) ? group : null;
    }

    private async Task SendAsync()
    {
        int left = PacketsPerTick;
        foreach (Announcer announcer in _deletions.Concat(_announcers.Values).OrderBy(each => each.DueAt))
        {
            for (; left > 0 && announcer.Next is { } packet; left--)
            {
                var to = new Listener(announcer.To, SapPacket.Port);
                await Datagrams.SendAsync(gateway.Dataplane, announcer.Port, to, byte.MaxValue, packet);
                announcer.Sent();
            }
        }
        _deletions.RemoveAll(each => each.Rounds >= Announcer.LeastRounds);
    }
}

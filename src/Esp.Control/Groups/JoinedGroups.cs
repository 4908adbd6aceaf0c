using System.Net;
using Esp.Sap;

namespace Esp.Control;

/// <summary>Listens for the groups that this gateway has joined, and ends them in time. One thread at a time.</summary>
internal sealed class JoinedGroups(Gateway gateway, GroupStore store, GroupHealth health)
{
    private const int PacketsPerTick = 256;

    private readonly Legacy _legacy = new(gateway.Settings.AllowLegacyAlgorithms);
    private readonly Dictionary<Address, Datagrams.Subscription> _subscriptions = [];
    private readonly CheckBudget _budget = new();

    // Not for long, since a refusal can be the clock's doing.
    private readonly MessageCache<bool> _seen = new(4096, TimeSpan.FromMinutes(1));

    public async Task<Group> JoinAsync(Group group, Identity who)
    {
        Listen(group.Settings.AnnounceTo);
        await store.SaveAsync(group = Admission.Review(group, _legacy, DateTimeOffset.UtcNow), who);
        _seen.Clear();
        return group;
    }

    public async Task TickAsync()
    {
        ILookup<Address, Group> joined =
            store.All.Where(group => group.Settings.Owner is null).ToLookup(group => group.Settings.AnnounceTo);
        foreach (Address address in _subscriptions.Keys.Where(address => !joined.Contains(address)).ToList())
        {
            _subscriptions[address].Dispose();
            _subscriptions.Remove(address);
        }
        foreach (IGrouping<Address, Group> groups in joined)
        {
            string[] ids = [.. groups.Select(group => group.Id)];
            Datagrams.Subscription subscription = Listen(groups.Key);
            for (int i = 0; i < PacketsPerTick && subscription.Received.TryRead(out ReceivedDatagram? datagram); i++)
                await HearAsync(datagram, ids);
        }
        // After listening, so that a gateway that has stalled first takes what has come meanwhile.
        foreach (Group group in store.All.Where(group => group.Settings.Owner is null
            && group.Keying?.Expires <= DateTimeOffset.UtcNow && !health.IsResting(group.Id)))
        {
            Group expired = group with { Keying = null, Lack = GroupState.Expired };
            if (await health.TryAsync(group.Id, () => store.SaveAsync(expired)))
                Terminal.Warn($"warning: group {group.Id} has expired, and its keys are removed");
        }
    }

    private Datagrams.Subscription Listen(Address address) =>
        _subscriptions.GetValueOrDefault(address)
        ?? (_subscriptions[address] = gateway.Datagrams.Listen(new Listener(address, SapPacket.Port)));

    /// <summary>The cheap tests come first: the header, whose key it names, the cache, the budget.</summary>
    private async Task HearAsync(ReceivedDatagram datagram, string[] ids)
    {
        Admission admission;
        try
        {
            admission = new Admission(datagram.Payload);
        }
        catch (InvalidDataException)
        {
            return;
        }
        (DateTimeOffset now, IPAddress source) = (DateTimeOffset.UtcNow, datagram.Header.Source.ToIPAddress());
        Group[] concerned = [.. ids.Select(id => store.Find(id)!).Where(admission.Concerns)];
        if (concerned.Length == 0 || _seen.TryFind(datagram.Payload.Span, now, out _)
            || (admission.IsSigned && !_budget.TryTake(source, now)))
            return;
        (bool isSettled, bool isNews) = (true, false);
        foreach (Group group in concerned)
        {
            try
            {
                if (admission.Judge(store.MembershipOf(group), _legacy, now) is not { } next)
                    continue;
                bool isSaved = await health.TryAsync(group.Id, () => store.SaveAsync(next.Group, marks: next.Marks));
                (isSettled, isNews) = (isSettled && isSaved, isNews || isSaved);
            }
            catch (InvalidDataException error)
            {
                health.Refused(group.Id, $"from {source}: {error.Message}");
            }
        }
        if (isNews)
            _budget.Refund(source);
        if (isSettled)
            _seen.Add(datagram.Payload.Span, now, true);
    }
}

using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>The gateway's groups: what clients ask, and their own work in between, one step at a time.</summary>
internal sealed class GroupService : IAsyncDisposable
{
    public static readonly TimeSpan Tick = TimeSpan.FromMilliseconds(50);

    private readonly SemaphoreSlim _turn = new(1), _wake = new(0);
    private readonly CancellationTokenSource _stop = new();
    private readonly Gateway _gateway;
    private readonly GroupStore _store;
    private readonly OwnedGroups _owned;
    private readonly JoinedGroups _joined;
    private readonly Task _working;

    /// <summary>Its work begins when the gateway is ready.</summary>
    public GroupService(Gateway gateway)
    {
        (_gateway, _store) = (gateway, new GroupStore(gateway));
        (_owned, _joined) = (new(gateway, _store, Health), new(gateway, _store, Health));
        _working = Task.Run(WorkAsync);
    }

    public GroupHealth Health { get; } = new();

    public IEnumerable<Group> Within(Grant? grant) => _store.All.Where(group => group.Settings.IsWithin(grant));

    /// <exception cref="RefusalException">There is none, or none that the client may see.</exception>
    public Group Get(string id, Grant? grant) => _store.Find(id) is { } group && group.Settings.IsWithin(grant)
        ? group
        : throw new RefusalException(Status404NotFound, "id", "no group has this id");

    /// <param name="read">Makes the new settings from the group as it is, if it is there.</param>
    public Task<(Group Group, bool IsNew)> PutAsync(Caller caller, string id, Func<Group?, GroupSettings> read) =>
        ChangeAsync(caller, $"put groups/{id}", async () =>
        {
            Group? old = _store.Find(id);
            if (old?.Settings.IsWithin(caller.Grant) == false)
                throw new RefusalException(Status403Forbidden, "id", "is not available; choose another");
            RefuseIfReserved(old, caller);
            GroupSettings settings = read(old);
            RefuseClash(id, settings, old?.Settings);
            Group group = old is null
                ? new(id, settings, caller.Grant?.Text)
                : old with { Settings = settings, Blocks = caller.Grant?.Text };
            if (settings.Owner is null)
                return (await _joined.JoinAsync(group, caller.Identity), old is null);
            group = Rekeying.Adopt(group, old?.Settings.Owner, DateTimeOffset.UtcNow);
            return (await _owned.PublishAsync(group, caller.Identity), old is null);
        });

    public Task<Group> RekeyAsync(Caller caller, string id, bool rollsKeyPair) =>
        ChangeAsync(caller, $"rekey groups/{id}", () =>
        {
            Group group = Get(id, caller.Grant);
            RefuseIfReserved(group, caller);
            RefuseUnlessOwned(group);
            return _owned.PublishAsync(Rekeying.Begin(group, rollsKeyPair, DateTimeOffset.UtcNow), caller.Identity);
        });

    /// <param name="vet">May refuse, given the group as it is.</param>
    public Task DeleteAsync(Caller caller, string id, Action<Group> vet) =>
        ChangeAsync(caller, $"delete groups/{id}", async () =>
        {
            Group group = Get(id, caller.Grant);
            RefuseIfReserved(group, caller);
            vet(group);
            await _store.DeleteAsync(group, caller);
            if (group.Settings.Owner is not null)
                await _owned.AnnounceDeletionAsync(group);
            Health.Forget(id);
            return group;
        });

    public static OwnerSettings RefuseUnlessOwned(Group group) => group.Settings.Owner
        ?? throw new RefusalException(Status409Conflict, "id", "this gateway is only a member; ask the group's owner");

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        await _working.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        _stop.Dispose();
    }

    private static void RefuseIfReserved(Group? group, Caller caller)
    {
        if (caller.Grant is not null && group?.Settings.Priority < TenantRules.FirstPriority)
            throw new RefusalException(Status403Forbidden, "id", "names a group that is for administrators to change");
    }

    private void RefuseClash(string id, GroupSettings settings, GroupSettings? old)
    {
        if (old is not null && (old.Address != settings.Address || (old.Owner is null) != (settings.Owner is null)))
        {
            throw new RefusalException(Status409Conflict, old.Address != settings.Address ? "address" : "role",
                "cannot change; delete the group first");
        }
        if (_store.All.Any(other => other.Id != id && other.Settings.Address == settings.Address))
            throw new RefusalException(Status409Conflict, "address", "another group of this gateway has it");
    }

    private async Task<T> ChangeAsync<T>(Caller caller, string request, Func<Task<T>> change)
    {
        await _turn.WaitAsync();
        try
        {
            T outcome = await change();
            _gateway.Log.Changed(caller.Identity, request);
            _wake.Release();
            return outcome;
        }
        catch (InvalidDataException error)
        {
            throw new RefusalException(Status400BadRequest, "", $"the group cannot be announced: {error.Message}");
        }
        finally
        {
            _turn.Release();
        }
    }

    private async Task WorkAsync()
    {
        while (true)
        {
            await _turn.WaitAsync(_stop.Token);
            foreach (Func<Task> tick in (Func<Task>[])[_joined.TickAsync, _owned.TickAsync])
                await RunAsync(tick);
            bool isIdle = _store.All.Count == 0 && _owned.IsIdle;
            _turn.Release();
            await _wake.WaitAsync(isIdle ? Timeout.InfiniteTimeSpan : Tick, _stop.Token);
        }
    }

    private async Task RunAsync(Func<Task> tick)
    {
        try
        {
            if (_gateway.IsReady)
                await tick();
        }
        catch (FailureException)
        {
            // The dataplane is away or has no room. What is due stays due.
        }
        catch (Exception error)
        {
            // Not its message, which could quote a key. The other groups must go on.
            Terminal.Warn($"work on a group failed with {error.GetType()}\n{error.StackTrace}");
            await Task.Delay(TimeSpan.FromSeconds(1));
        }
    }
}

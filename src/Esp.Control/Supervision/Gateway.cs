using System.Collections.ObjectModel;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <param name="Existing">How many of the changed entries were there before.</param>
/// <param name="Conflicts">If there are any, nothing changed.</param>
internal sealed record Outcome(int Existing, IReadOnlyList<Conflict> Conflicts)
{
    /// <summary>About the entries that were put, as far as the caller may know; null if there are none.</summary>
    public IReadOnlyList<string>? Warnings { get; init; }
}

/// <summary>
/// The running gateway, as the API sees it. Every change passes through here, one at a time, so that the tables always
/// say what the store and the dataplane hold.
/// </summary>
internal sealed class Gateway : IDisposable
{
    private readonly Turn _turn;
    private readonly ChangeSender _sender = new();
    private readonly KeyCollector _collector = new();
    private readonly Tables _tables;
    private readonly Ownership _ownership;
    private readonly Store _store;
    private readonly DataplaneProcess _process;
    private readonly Installer _installer;
    private RowChanges _staleRows;
    private List<Displaced> _displaced;
    private AuditSettings _auditInFile;
    private volatile bool _isReady;

    /// <summary>Opens the store, and takes over the configuration's tables.</summary>
    public Gateway(Configuration configuration, DataplaneProcess process, ChangeLog log)
    {
        (Settings, _tables, _process, Log) = (configuration.Settings, configuration.Tables, process, log);
        (_ownership, _installer, _auditInFile) = (new(_tables), new(Settings, process), Settings.Audit);
        Reader = new EntryReader(Settings.Ports, Settings.AllowLegacyAlgorithms);
        LostState.RefuseIfStoreIsLost(Settings.StateDirectory);
        // Before a master key is made, which would not be the cluster's.
        if (!Store.Exists(Settings.StateDirectory))
            Enrollment.Check(configuration, new Facts());
        var stored = new StoredEntries(Settings);
        _store = Store.Open(Settings, stored.Take);
        Cluster = Enrollment.Check(configuration, _store.Facts) is { } cluster ? new(this, cluster) : null;
        (_staleRows, _displaced) = _ownership.Merge(stored, _store);
        Documents = stored.Documents;
        (Quotas, TableLimit) = (new(Settings.Quotas, TimeProvider.System), TableLimit.Of(Settings));
        TableLimit.WarnIfExceeded(_tables);
        _turn = new(() => _tables.Steps + _sender.PartsSent + _store.RowsWritten);
    }

    public Settings Settings { get; }

    public EntryReader Reader { get; }

    /// <summary>Null for a gateway on its own.</summary>
    public ClusterMember? Cluster { get; }

    public ChangeLog Log { get; }

    public StoredDocuments Documents { get; }

    public TenantQuotas Quotas { get; }

    public TableLimit TableLimit { get; private set; }

    public Datagrams Datagrams { get; } = new();

    public IReadOnlyList<int> Cores => _installer.Cores;

    public AuditSettings Audit => _store.Facts.Audit is { } set && set.File == _auditInFile.Spec
        ? _auditInFile with { Enabled = set.Rest.Enabled, EventsPerSecond = set.Rest.EventsPerSecond }
        : _auditInFile;

    public DataplaneClient Dataplane => _process.Client;

    public int DataplaneProcessId => _process.ProcessId;

    /// <summary>How many of the file's entries REST has replaced or deleted.</summary>
    public int Overridden => _ownership.Hidden;

    /// <summary>Whether the configuration is installed and the ports are started.</summary>
    public bool IsReady { get => _isReady; set => _isReady = value; }

    /// <summary>For the watchdog. A restart of the dataplane may hold the turn for any time.</summary>
    public bool HasMoved() => _turn.HasMoved() || !IsReady;

    /// <summary>Brings a dataplane to forward with all entries. Says whether it was running already.</summary>
    public Task<bool> StartAsync(CancellationToken stop) => InTurnAsync(async () =>
    {
        // First, or an entry that the file has brought back could be in use while the store still calls it deleted.
        _store.Commit(_staleRows, FactsUnder(_auditInFile) with { HasSas = _store.Facts.HasSas });
        Announce(_displaced, new Identity("file"));
        (_staleRows, _displaced) = (new RowChanges(), []);
        if (Cluster is { Replica.Head.Serial: 0 })
        {
            using LogReading all = await Cluster.ReadFirstAsync(stop);
            await AdoptInTurnAsync(all, isInstalled: false);
        }
        Terminal.WarnOfEach(_tables.TwoWayKeys.Warnings(_tables.All(EntryKind.Sa)));
        bool attached = await _installer.InstallAsync(_tables.InOrder(), Audit, _store.Facts, stop);
        _store.Commit(new RowChanges(), FactsUnder(_auditInFile));
        Cluster?.Start();
        return attached;
    });

    /// <summary>Call before the dataplane is stopped.</summary>
    public Task LeaveAsync() => Cluster?.LeaveAsync() ?? Task.CompletedTask;

    /// <summary>Applies what other nodes have committed. False if the tables have moved on since it was read.</summary>
    public Task<bool> AdoptAsync(LogReading reading) => InTurnAsync(async () =>
    {
        RefuseUnlessReady();
        if (reading.After != Cluster!.Replica.Head)
            return false;
        await AdoptInTurnAsync(reading, isInstalled: true);
        return true;
    });

    public Task<T> ReadAsync<T>(Func<Tables, T> read) => InTurnAsync(() => Task.FromResult(read(_tables)));

    public string TagOf(Entry entry) => Fingerprint.Tag(entry, _store.TagKey);

    /// <exception cref="RefusalException">The caller may not, or a precondition does not hold.</exception>
    public async Task<Outcome> CommitAsync(Caller caller, IReadOnlyList<Change> requested)
    {
        // The rate is charged here, since a cluster tries a change again when another node's overtakes it.
        Quotas.Admit(caller, requested, hasDocuments: false);
        return await ChangeAsync(
            caller, () => CommitInTurnAsync(caller, requested, ReadOnlyDictionary<string, byte[]?>.Empty));
    }

    /// <summary>Commits what a plan makes of the tables, which do not change meanwhile.</summary>
    /// <exception cref="RefusalException">Also for a conflict.</exception>
    public Task<Outcome> CommitAsync(Caller caller, Action<Tables, Batch> plan) => ChangeAsync(caller, async () =>
    {
        using var batch = new Batch(Reader);
        plan(_tables, batch);
        Quotas.Admit(caller, batch.Changes, batch.Documents.Values.Any(text => text is not null));
        Outcome outcome = await CommitInTurnAsync(caller, batch.Changes, batch.Documents);
        return outcome.Conflicts is [var conflict, ..]
            ? throw new RefusalException(Status409Conflict, "", $"{conflict}")
            : outcome;
    });

    /// <summary>Makes the file's entries equal to these, all or none. Gives the number of changes.</summary>
    /// <exception cref="FailureException">Nothing has changed.</exception>
    public Task<int> ReloadAsync(Configuration file, Identity who) => InTurnAsync(async () =>
    {
        RefuseUnlessReady();
        if (Settings.FixedPartThatDiffers(file.Settings) is { } part)
            throw new FailureException($"{part} has changed, which takes a restart");
        if (Cluster is not null)
            Enrollment.RefuseEntries(file);
        (List<Change> changes, RowChanges rows, List<Displaced> displaced, Action done) =
            _ownership.Reload(file, _store);
        using var transaction = new Transaction(_tables, changes);
        if (transaction.Conflicts is [var conflict, ..])
            throw new FailureException($"the file clashes with what was put over REST: {conflict}");
        var limit = TableLimit.Of(file.Settings);
        if (limit.FaultOf(transaction, _tables) is { } fault)
            throw new FailureException(fault);
        AuditSettings before = Audit;
        await ApplyAsync(transaction, rows, file.Settings.Audit, who, limit);
        done();
        Quotas.Reload(file.Settings.Quotas);
        (TableLimit = limit).WarnIfExceeded(_tables);
        Announce(displaced, who);
        _auditInFile = file.Settings.Audit;
        if (Audit != before)
            await AnnounceAuditAsync(who);
        return changes.Count;
    });

    /// <summary>Null keeps a setting as it is.</summary>
    public Task<AuditSettings> SetAuditAsync(Identity who, bool? enabled, int? rate) => InTurnAsync(async () =>
    {
        var wanted = new AuditSpec(enabled ?? Audit.Enabled, rate ?? Audit.EventsPerSecond);
        _store.Commit(new RowChanges(), _store.Facts with { Audit = new AuditOverride(_auditInFile.Spec, wanted) });
        await AnnounceAuditAsync(who);
        return Audit;
    });

    /// <summary>Waits for a change that is under way.</summary>
    public void Dispose()
    {
        _turn.Dispose();
        _sender.Dispose();
        _collector.Dispose();
        _store.Dispose();
        Cluster?.Dispose();
    }

    public Task<T> InTurnAsync<T>(Func<Task<T>> step) => _turn.TakeAsync(step);

    /// <summary>In a cluster, REST's entries are shared. Those of other owners stay with their node.</summary>
    private bool Shares(Caller caller) => Cluster is not null && caller.Owner == Owner.Rest;

    /// <summary>The step may run more than once.</summary>
    private Task<Outcome> ChangeAsync(Caller caller, Func<Task<Outcome>> step) =>
        Shares(caller) ? Cluster!.ChangeAsync(() => InTurnAsync(step)) : InTurnAsync(step);

    private async Task AdoptInTurnAsync(LogReading reading, bool isInstalled)
    {
        Replica replica = Cluster!.Replica;
        (List<Change> changes, ServiceGroups groups) = SharedChanges.Of(reading, _tables, replica.Groups, Settings);
        using var transaction = new Transaction(_tables, changes);
        if (transaction.Conflicts is [var conflict, ..])
            throw new FailureException($"the cluster's entries clash on this node: {conflict}");
        RowChanges evicted = _ownership.Record(transaction, _store).Rows;
        _store.NumberAfter(reading.Head.LastPlace);
        if (isInstalled)
        {
            await ApplyAsync(transaction, evicted, _auditInFile, new Identity("cluster"), TableLimit);
        }
        else
        {
            _store.Commit(evicted, _store.Facts);
            transaction.Commit();
        }
        replica.Advance(reading.Head, groups, transaction.Steps);
    }

    private async Task<Outcome> CommitInTurnAsync(
        Caller caller, IReadOnlyList<Change> requested, IReadOnlyDictionary<string, byte[]?> documents)
    {
        RefuseUnlessReady();
        var reach = new Reach(_tables, caller.Grant);
        TenantRules? rules = caller.Grant is { } grant
            ? new(_tables, grant, Cluster?.Replica.Groups.AddTo(Settings.Ports) ?? Settings.Ports)
            : null;
        // To delete what is out of reach is to delete what is not there.
        List<Change> changes = [.. requested.Where(change => change.Value is not null
            || _tables.Find(change.Kind, change.Id) is not { } old || reach.Holds(old))];
        changes.ForEach(change => rules?.Vet(change));
        foreach (Change change in requested)
        {
            if (change.Condition?.Fault(reach.Find(change.Kind, change.Id) is { } old ? TagOf(old) : null)
                is var (field, cause))
            {
                throw change.Refusal(Status412PreconditionFailed, field, cause);
            }
            if (change.NeedsNewConnection && Tables.ConnectionOf(change.Value) is { } name
                && _tables.Connection(name) is not null)
            {
                throw change.Refusal(Status412PreconditionFailed, "connection", "is in use already");
            }
        }
        Ownership.RefuseTrespass(_tables, changes, caller);
        _ownership.Assign(changes, caller, _store, Shares(caller) ? Replica.NewStamp() : 0);
        using var transaction = new Transaction(_tables, changes);
        if (transaction.Conflicts.Count == 0)
        {
            rules?.VetEndState(transaction);
            Quotas.VetEndState(caller, transaction, _tables);
            if (TableLimit.FaultOf(transaction, _tables) is { } fault)
                throw new RefusalException(Status507InsufficientStorage, "", fault) { Quota = TableLimit.Name };
            (RowChanges rows, Action done) = _ownership.Record(transaction, _store);
            done += Documents.Record(caller.Owner, documents, rows, _store);
            await ApplyAsync(
                transaction, rows, _auditInFile, caller.Identity, TableLimit, Shares(caller) ? Cluster!.Replica : null);
            done();
        }
        List<string> warnings = transaction.Conflicts.Count > 0 ? []
            : _tables.TwoWayKeys.Warnings(transaction.Values, new Reach(_tables, caller.Grant));
        return new Outcome(transaction.Existing, transaction.Conflicts) { Warnings = warnings is [] ? null : warnings };
    }

    /// <summary>For a step after the store has taken a change: the next dataplane starts with the change.</summary>
    private async Task UnlessLostAsync(Func<DataplaneClient, Task> step)
    {
        try
        {
            await step(Dataplane);
        }
        catch (DataplaneLostException)
        {
            IsReady = false;
        }
    }

    private void RefuseUnlessReady()
    {
        if (!IsReady)
            throw new FailureException("the gateway is starting or stopping");
    }

    private Facts FactsUnder(AuditSettings inFile) => _store.Facts with
    {
        HasSas = _tables.OwnSas > 0,
        Audit = _store.Facts.Audit?.File == inFile.Spec ? _store.Facts.Audit : null,
    };

    private void Announce(List<Displaced> displaced, Identity who)
    {
        foreach (Displaced each in displaced)
        {
            Log.Displaced(who, $"{each}");
            Terminal.Warn($"warning: {each}");
        }
    }

    private Task AnnounceAuditAsync(Identity who)
    {
        Log.Changed(who, Audit);
        return UnlessLostAsync(dataplane => dataplane.SetAuditAsync(Audit));
    }

    /// <summary>What can fail in the dataplane comes first, and no packet sees a change before the disk has.</summary>
    /// <param name="replica">Given if the cluster is to have the change too.</param>
    private async Task ApplyAsync(Transaction transaction, RowChanges rows, AuditSettings inFile, Identity who,
        TableLimit limit, Replica? replica = null)
    {
        LogHead? head;
        try
        {
            await _sender.PrepareAsync(Dataplane, transaction, limit.HeapBytesFor(transaction, _tables));
            head = replica is null ? null : await replica.CommitAsync(transaction);
            _store.Commit(rows, FactsUnder(inFile));
        }
        catch (FailureException error) when (error is not (DataplaneLostException or DataplaneRefusalException))
        {
            await UnlessLostAsync(dataplane => dataplane.SendAsync(Request.Abort));
            throw;
        }
        transaction.Commit();
        Terminal.WarnOfEach(_tables.TwoWayKeys.Warnings(transaction.Values));
        _collector.Notice(transaction);
        Log.Changed(who, transaction.Steps.Where(step => (step.Old ?? step.Change.Value) is not null)
            .Select(step => step.Change));
        await UnlessLostAsync(dataplane => dataplane.SendAsync(Request.Commit));
        replica?.Advance(head!, replica.Groups, transaction.Steps);
    }
}

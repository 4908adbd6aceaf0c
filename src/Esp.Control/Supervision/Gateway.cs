namespace Esp.Control;

/// <param name="Existing">How many of the changed entries were there before.</param>
/// <param name="Conflicts">If there are any, nothing changed.</param>
internal sealed record Outcome(int Existing, IReadOnlyList<Conflict> Conflicts);

/// <summary>
/// The running gateway, as the API sees it. Every change passes through here, one at a time, so that the tables always
/// say what the dataplane holds.
/// </summary>
internal sealed class Gateway(Settings settings, Tables tables, DataplaneProcess process) : IDisposable
{
    private const int ChunkBytes = 4 << 20;
    private readonly SemaphoreSlim _turn = new(1);
    private readonly ChangeWriter _writer = new();
    private volatile bool _isReady;

    public Settings Settings => settings;

    public EntryReader Reader { get; } = new(settings.Ports, settings.AllowLegacyAlgorithms);

    public IReadOnlyList<int> Cores { get; } =
        settings.Dataplane.Cores.Count > 0 ? settings.Dataplane.Cores : [CpuAffinity.LastAllowed()];

    public AuditSettings Audit { get; private set; } = settings.Audit;

    public DataplaneClient Dataplane => process.Client;

    public int DataplaneProcessId => process.ProcessId;

    /// <summary>Whether the configuration is installed and the ports are started.</summary>
    public bool IsReady { get => _isReady; set => _isReady = value; }

    /// <summary>Brings a dataplane to forward with these entries. Says whether it was running already.</summary>
    public async Task<bool> StartAsync(IEnumerable<Entry> entries, CancellationToken stop)
    {
        byte[] configure = ConfigureMessage.Build(settings, Cores);
        bool attached = await process.TryAttachAsync(configure, stop);
        if (!attached)
            await process.StartAsync(settings.Folder, stop);

        // Only now, because the child inherits the CPUs that this process may use.
        CpuAffinity.Avoid(Cores);
        await (attached ? Dataplane.SendAsync(Request.Mark) : Dataplane.SendAsync(Request.Configure, configure))
            .WaitAsync(stop);
        await Dataplane.SetAuditAsync(Audit).WaitAsync(stop);
        foreach (Entry entry in entries)
        {
            entry.WriteTo(_writer);
            if (_writer.Bytes.Length >= ChunkBytes)
                await ApplyAsync().WaitAsync(stop);
        }
        await ApplyAsync().WaitAsync(stop);
        if (attached)
            await Dataplane.SendAsync(Request.Sweep).WaitAsync(stop);
        await Dataplane.SendAsync(Request.Start).WaitAsync(stop);
        return attached;
    }

    public Task<T> ReadAsync<T>(Func<Tables, T> read) => InTurnAsync(() => Task.FromResult(read(tables)));

    public Task<Outcome> CommitAsync(IEnumerable<Change> changes) => InTurnAsync(async () =>
    {
        using var transaction = new Transaction(tables, changes);
        if (transaction.Conflicts.Count == 0)
        {
            transaction.WriteTo(_writer);
            await ApplyAsync();
            transaction.Commit();
        }
        return new Outcome(transaction.Existing, transaction.Conflicts);
    });

    /// <summary>Null keeps a setting as it is.</summary>
    public Task<AuditSettings> SetAuditAsync(bool? enabled, int? eventsPerSecond) => InTurnAsync(async () =>
    {
        AuditSettings audit = Audit with
        {
            Enabled = enabled ?? Audit.Enabled,
            EventsPerSecond = eventsPerSecond ?? Audit.EventsPerSecond,
        };
        await Dataplane.SetAuditAsync(audit);
        return Audit = audit;
    });

    public void Dispose()
    {
        _writer.Dispose();
        _turn.Dispose();
    }

    private async Task ApplyAsync()
    {
        try
        {
            if (!_writer.Bytes.IsEmpty)
                await Dataplane.SendAsync(Request.Apply, _writer.Memory);
        }
        finally
        {
            _writer.Clear();
        }
    }

    private async Task<T> InTurnAsync<T>(Func<Task<T>> step)
    {
        await _turn.WaitAsync();
        try
        {
            return await step();
        }
        finally
        {
            _turn.Release();
        }
    }
}

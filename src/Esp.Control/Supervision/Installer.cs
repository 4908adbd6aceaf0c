namespace Esp.Control;

/// <summary>Brings a dataplane, new or found running, to forward with just these entries.</summary>
internal sealed class Installer(Settings settings, DataplaneProcess process)
{
    private const int ChunkBytes = 4 << 20;

    public IReadOnlyList<int> Cores { get; } =
        settings.Dataplane.Cores.Count > 0 ? settings.Dataplane.Cores : [CpuAffinity.LastAllowed()];

    /// <summary>Says whether it was running already.</summary>
    public async Task<bool> InstallAsync(
        IEnumerable<Entry> entries, AuditSettings audit, Facts facts, CancellationToken stop)
    {
        byte[] configure = ConfigureMessage.Build(settings, Cores);
        bool attached = await process.TryAttachAsync(configure, stop);
        if (!attached)
        {
            LostState.RefuseIfCountersAreLost(settings.StateDirectory, facts);
            await process.StartAsync(settings.Folder, stop);
        }
        CpuAffinity.Avoid(Cores);
        DataplaneClient dataplane = process.Client;
        await (attached ? dataplane.SendAsync(Request.Mark) : dataplane.SendAsync(Request.Configure, configure))
            .WaitAsync(stop);
        await dataplane.SetAuditAsync(audit).WaitAsync(stop);
        using var writer = new ChangeWriter();
        foreach (Entry entry in entries)
        {
            entry.WriteTo(writer);
            if (writer.Bytes.Length >= ChunkBytes)
                await ApplyAsync();
        }
        await ApplyAsync();
        if (attached)
            await dataplane.SendAsync(Request.Sweep).WaitAsync(stop);
        await dataplane.SendAsync(Request.Start).WaitAsync(stop);
        LostState.EndLeave(settings.StateDirectory);
        return attached;

        async Task ApplyAsync()
        {
            // Under traffic all must change at once: a mix of old and new policies may pass what neither set would.
            Request request = attached ? Request.PrepareMore : Request.Apply;
            if (!writer.Bytes.IsEmpty)
                await dataplane.SendAsync(request, writer.Memory).WaitAsync(stop);
            writer.Clear();
        }
    }
}

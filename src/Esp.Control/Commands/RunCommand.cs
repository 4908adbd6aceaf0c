using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary><c>esp run</c>: the gateway's life, from reading the file to stopping the dataplane.</summary>
internal static class RunCommand
{
    public static async Task<int> RunAsync(string path)
    {
        using var stop = new CancellationTokenSource();
        using var terminate = On(PosixSignal.SIGTERM, stop.Cancel);
        using var interrupt = On(PosixSignal.SIGINT, stop.Cancel);
        using var hangUp = On(PosixSignal.SIGHUP,
            () => Terminal.Warn("SIGHUP is ignored; restart esp run to read the configuration again"));
        try
        {
            await ServeAsync(await Task.Run(() => Configuration.Load(path)).WaitAsync(stop.Token), stop.Token);
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            // The one way to end well.
        }
        return ExitCode.Success;
    }

    private static async Task ServeAsync(Configuration configuration, CancellationToken stop)
    {
        Settings settings = configuration.Settings;
        using StateDirectory state = StateDirectory.Take(settings.StateDirectory);
        using AuditFile file = AuditFile.Open(settings.Audit, Terminal.Warn);
        var subscribers = new EventSubscribers();
        var process = new DataplaneProcess(state.DataplaneSocket);
        using var gateway = new Gateway(settings, configuration.Tables, process);
        await using var api = new ApiServer(gateway, subscribers);
        try
        {
            Task<bool> attached = gateway.StartAsync(configuration.Entries, stop);
            await Task.WhenAll(attached, Task.Run(api.StartAsync, CancellationToken.None));
            string ready = ReadyLine(configuration, gateway, await attached);

            // The list would keep deleted SAs and their keys, and an idle process never collects the file's text.
            configuration.Entries.Clear();
            GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
            gateway.IsReady = true;
            Console.WriteLine(ready);
            await EventPump.RunAsync(gateway.Dataplane, file, subscribers, stop);
        }
        catch (DataplaneLostException)
        {
            // A signal to the whole process group reaches both planes, and is no failure.
            string end = await process.DescribeEndAsync();
            stop.ThrowIfCancellationRequested();
            throw new FailureException(end);
        }
        finally
        {
            gateway.IsReady = false;
            subscribers.Close();
            await process.DisposeAsync();
        }
    }

    private static string ReadyLine(Configuration configuration, Gateway gateway, bool attached) =>
        $"esp: ready{(attached ? ", attached to the running dataplane" : "")}: {Census.Of(configuration)}; "
        + $"cores {string.Join(',', gateway.Cores)}; "
        + $"API at {string.Join(", ", configuration.Settings.ApiSockets.Select(path => $"unix:{path}"))}";

    private static PosixSignalRegistration On(PosixSignal signal, Action action) =>
        PosixSignalRegistration.Create(signal, context =>
        {
            context.Cancel = true;
            action();
        });
}

using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary><c>esp run</c>: the gateway's life, from reading the file to stopping the dataplane.</summary>
internal static class RunCommand
{
    public static async Task<int> RunAsync(string path, bool isDataplaneExternal)
    {
        using var stop = new CancellationTokenSource();
        var reloader = new Reloader(path);
        using var terminate = On(PosixSignal.SIGTERM, stop.Cancel);
        using var interrupt = On(PosixSignal.SIGINT, stop.Cancel);
        using var hangUp = On(PosixSignal.SIGHUP, reloader.Ask);
        try
        {
            Configuration configuration = await Task.Run(() => Configuration.Load(path)).WaitAsync(stop.Token);
            await ServeAsync(configuration, isDataplaneExternal, reloader, stop.Token);
        }
        catch (OperationCanceledException) when (stop.IsCancellationRequested)
        {
            // The one way to end well.
        }
        return ExitCode.Success;
    }

    private static async Task ServeAsync(
        Configuration configuration, bool isDataplaneExternal, Reloader reloader, CancellationToken stop)
    {
        Settings settings = configuration.Settings;
        // The list would keep deleted SAs and their keys.
        configuration.Entries.Clear();
        using StateDirectory state = StateDirectory.Take(settings.StateDirectory);
        using AuditFile events = AuditFile.Open(settings.Audit, Terminal.Warn);
        using AuditFile changes =
            AuditFile.Open(settings.Audit with { File = settings.Audit.ChangeFile }, Terminal.Warn);
        var subscribers = new EventSubscribers();
        var process = new DataplaneProcess(state.DataplaneSocket, isDataplaneExternal);
        using var gateway = new Gateway(configuration, process, new ChangeLog(changes));
        await using var groups = new GroupService(gateway);
        await using var api = new ApiServer(gateway, subscribers) { Groups = groups };
        try
        {
            Task<bool> attached = gateway.StartAsync(stop);
            await Task.WhenAll(attached, Task.Run(api.StartAsync, CancellationToken.None));
            string ready = ReadyLine(configuration, gateway, await attached);
            // An idle process never collects the file's text.
            KeyCollector.Collect();
            gateway.IsReady = true;
            Terminal.Say(ready);
            var supervisor = new Supervisor(gateway, process, new EventPump(gateway, events, subscribers));
            Task supervising = supervisor.RunAsync(stop);
            await await Task.WhenAny(supervising, reloader.RunAsync(gateway, stop),
                new BypassWatch(gateway).RunAsync(stop));
            await supervising;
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
            gateway.Log.Subscribers.Close();
            await gateway.LeaveAsync();
            await process.DisposeAsync();
        }
    }

    private static string ReadyLine(Configuration configuration, Gateway gateway, bool attached) =>
        $"esp: ready{(attached ? ", attached to the running dataplane" : "")}: {Census.Of(configuration)}"
        + $"{Reloader.Overrides(gateway)}; cores {string.Join(',', gateway.Cores)}; "
        + $"API at {string.Join(", ", configuration.Settings.ApiUrls)}";

    private static PosixSignalRegistration On(PosixSignal signal, Action action) =>
        PosixSignalRegistration.Create(signal, context =>
        {
            context.Cancel = true;
            action();
        });
}

using System.Diagnostics;

namespace Esp.Control;

/// <summary>Starts the dataplane again whenever it is lost.</summary>
internal sealed class Supervisor(Gateway gateway, DataplaneProcess process, EventPump pump)
{
    /// <summary>From one start to the next. It doubles while they fail.</summary>
    private static readonly TimeSpan ShortestGap = TimeSpan.FromMilliseconds(500), LongestGap = TimeSpan.FromSeconds(8);

    private readonly Stopwatch _sinceStart = Stopwatch.StartNew();

    /// <summary>Ends only by cancellation.</summary>
    public async Task RunAsync(CancellationToken stop)
    {
        ServiceManager.Ready();
        _ = ServiceManager.FeedWatchdogAsync(gateway.HasMoved, stop);
        while (true)
        {
            try
            {
                await pump.RunAsync(stop);
            }
            catch (DataplaneLostException)
            {
                gateway.IsReady = false;
                // A signal to the whole process group reaches both planes, and is no failure.
                string end = await process.DescribeEndAsync();
                stop.ThrowIfCancellationRequested();
                Report($"{end}; starting it again");
                await RestartAsync(stop);
                gateway.IsReady = true;
                ServiceManager.Ready();
            }
        }
    }

    private static void Report(string trouble)
    {
        Terminal.Warn(trouble);
        ServiceManager.Status($"Not forwarding: {trouble}");
    }

    private async Task RestartAsync(CancellationToken stop)
    {
        var outage = Stopwatch.StartNew();
        string? reported = null;
        for (TimeSpan gap = ShortestGap; ; gap = gap * 2 < LongestGap ? gap * 2 : LongestGap)
        {
            await process.DisposeAsync();
            await Task.Delay(TimeSpan.FromTicks(Math.Max(0, (gap - _sinceStart.Elapsed).Ticks)), stop);
            _sinceStart.Restart();
            try
            {
                await gateway.StartAsync(stop);
                Terminal.Warn($"the dataplane is back after {outage.ElapsedMilliseconds} ms");
                return;
            }
            catch (FailureException error)
            {
                string cause = error is DataplaneLostException ? await process.DescribeEndAsync() : error.Message;
                if (cause != reported)
                    Report($"{reported = cause}; trying again");
            }
        }
    }
}

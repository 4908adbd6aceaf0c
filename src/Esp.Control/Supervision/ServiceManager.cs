using System.Globalization;
using System.Net.Sockets;
using System.Text;

namespace Esp.Control;

/// <summary>Tells systemd how the gateway is, as sd_notify(3) describes. Elsewhere it does nothing.</summary>
internal static class ServiceManager
{
    public static void Ready() => Notify("READY=1\nSTATUS=Forwarding");

    public static void Status(string line) => Notify($"STATUS={line.ReplaceLineEndings(" ")}");

    /// <summary>Feeds the watchdog four times in its period, each time that <paramref name="isAlive"/> holds.</summary>
    public static async Task FeedWatchdogAsync(Func<bool> isAlive, CancellationToken stop)
    {
        if (Number("WATCHDOG_USEC") is not { } limit
            || (Number("WATCHDOG_PID") is { } id && id != Environment.ProcessId))
            return;
        while (!stop.IsCancellationRequested)
        {
            if (isAlive())
                Notify("WATCHDOG=1");
            await Task.Delay(TimeSpan.FromMicroseconds(limit / 4), stop)
                .ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }

    private static long? Number(string name) =>
        long.TryParse(Environment.GetEnvironmentVariable(name), NumberStyles.None, null, out long value) && value > 0
            ? value
            : null;

    private static void Notify(string message)
    {
        if (Environment.GetEnvironmentVariable("NOTIFY_SOCKET") is not (['/' or '@', ..] and string path))
            return;
        try
        {
            using var socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
            socket.SendTo(Encoding.UTF8.GetBytes(message),
                new UnixDomainSocketEndPoint(path[0] == '@' ? $"\0{path[1..]}" : path));
        }
        catch (Exception error) when (error is SocketException or ArgumentException)
        {
            Terminal.Warn($"warning: cannot notify the service manager at {path}: {error.Message}");
        }
    }
}

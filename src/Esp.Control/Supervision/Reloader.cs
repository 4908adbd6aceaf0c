using System.Threading.Channels;

namespace Esp.Control;

/// <summary>Reads the configuration file again after each SIGHUP.</summary>
internal sealed class Reloader(string path)
{
    private static readonly Identity Who = new("file");

    // Signals that come during one reload make one more.
    private readonly Channel<bool> _asked = Channel.CreateBounded<bool>(1);

    public static string Overrides(Gateway gateway) => gateway.Overridden == 0 ? ""
        : $"; REST has replaced or deleted {gateway.Overridden:N0} of the file's entries";

    public void Ask() => _asked.Writer.TryWrite(true);

    /// <summary>Returns when it is cancelled.</summary>
    public async Task RunAsync(Gateway gateway, CancellationToken stop)
    {
        try
        {
            while (await _asked.Reader.ReadAsync(stop))
            {
                while (!gateway.IsReady)
                    await Task.Delay(50, stop);
                await ReloadAsync(gateway);
            }
        }
        catch (OperationCanceledException)
        {
            // The supervisor has the last word.
        }
    }

    private async Task ReloadAsync(Gateway gateway)
    {
        try
        {
            int changes = await gateway.ReloadAsync(await Task.Run(() => Configuration.Load(path)), Who);
            Terminal.Say($"esp: reloaded: {Terminal.Counted(changes, "change")}{Overrides(gateway)}");
        }
        catch (Exception error) when (error is FailureException or InvalidConfigurationException)
        {
            gateway.Log.Refused(Who, "reload", null, error.Message);
            Terminal.Warn($"not reloaded, and nothing has changed: {error.Message}");
        }
    }
}

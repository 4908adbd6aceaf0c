using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>Turns Ctrl-C and its like into a token, for a command that runs until then and must tidy up.</summary>
internal sealed class Interruption : IDisposable
{
    private readonly CancellationTokenSource _source = new();
    private readonly PosixSignalRegistration[] _signals;

    public Interruption() => _signals = Array.ConvertAll(
        [PosixSignal.SIGINT, PosixSignal.SIGTERM, PosixSignal.SIGHUP, PosixSignal.SIGQUIT],
        signal => PosixSignalRegistration.Create(signal, context =>
        {
            context.Cancel = true;
            Raise();
        }));

    public CancellationToken Token => _source.Token;

    public void Raise() => _source.Cancel();

    public void Dispose() => Array.ForEach(_signals, signal => signal.Dispose());
}

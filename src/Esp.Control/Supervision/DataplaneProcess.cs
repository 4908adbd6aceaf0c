using System.Diagnostics;
using System.Net.Sockets;
using System.Runtime.Intrinsics.X86;

namespace Esp.Control;

/// <summary>The dataplane's process: a child, or one that an earlier control plane left forwarding.</summary>
internal sealed class DataplaneProcess(SocketPath socket) : IAsyncDisposable
{
    private static readonly TimeSpan StopPatience = TimeSpan.FromSeconds(1.5);
    private static readonly TimeSpan AnswerPatience = TimeSpan.FromSeconds(30);
    private DataplaneClient? _client;
    private Process? _process;
    private bool _isChild;

    public DataplaneClient Client => _client ?? throw new DataplaneLostException();

    public int ProcessId => _process?.Id ?? 0;

    /// <summary>Attaches to a dataplane that runs with these very settings. Any other is stopped.</summary>
    public async Task<bool> TryAttachAsync(byte[] configure, CancellationToken stop)
    {
        if (Connect() is not { } connection)
            return false;
        _client = new DataplaneClient(connection);
        try
        {
            Greeting? greeting = await _client.HelloAsync().WaitAsync(AnswerPatience, stop);
            _process = Find(greeting?.ProcessId ?? 0);
            if (greeting?.ConfigurationDigest == Greeting.Digest(configure))
                return true;
        }
        catch (DataplaneLostException)
        {
            // It was on its way out.
        }
        catch (TimeoutException)
        {
            throw new FailureException($"the dataplane at {socket.Usable} does not answer; end its process first");
        }
        await DisposeAsync();
        return false;
    }

    /// <param name="folder">Where relative paths in a device's arguments start.</param>
    public async Task StartAsync(string folder, CancellationToken stop)
    {
        string program = Program();
        var start = new ProcessStartInfo(program, ["--socket", socket.Usable]) { WorkingDirectory = folder };
        _process = FailureException.Guard($"cannot start {program}", () =>
        {
            File.Delete(socket.Usable);
            return File.Exists(program)
                ? CpuAffinity.WithAllCpus(() => Process.Start(start)!)
                : throw new FileNotFoundException();
        });
        _isChild = true;

        var waited = Stopwatch.StartNew();
        Socket? connection;
        while ((connection = socket.IsSocket ? Connect() : null) is null)
        {
            if (_process.HasExited)
                throw new DataplaneLostException();
            if (waited.Elapsed > AnswerPatience)
                throw new FailureException($"{program} did not open its socket");
            await Task.Delay(5, stop);
        }
        _client = new DataplaneClient(connection);
        if (await _client.HelloAsync().WaitAsync(stop) is null)
            throw new FailureException($"{program} is of another version than esp");
    }

    /// <summary>Says how a lost dataplane ended, as far as that is known.</summary>
    public async Task<string> DescribeEndAsync()
    {
        const int Signalled = 128;
        if (!_isChild || !await EndsAsync(_process!.WaitForExitAsync()))
            return "the dataplane has stopped";
        return _process.ExitCode > Signalled
            ? $"the dataplane has stopped: it was killed by signal {_process.ExitCode - Signalled}"
            : $"the dataplane has stopped: it exited with status {_process.ExitCode}";
    }

    /// <summary>Asks the dataplane to stop, and kills it if it does not.</summary>
    public async ValueTask DisposeAsync()
    {
        if (_client is null || !await EndsAsync(StopAsync(_client)))
        {
            _process?.Kill();
            await EndsAsync(ExitAsync());
        }
        _client?.Dispose();
        _process?.Dispose();
        (_client, _process, _isChild) = (null, null, false);
    }

    public static string Program()
    {
        string usual = Path.Combine(AppContext.BaseDirectory, "esp-dataplane"), older = usual + "-v2";
        bool hasV3 = Avx2.IsSupported && Bmi2.IsSupported && Fma.IsSupported && Lzcnt.IsSupported;
        return !hasV3 && File.Exists(older) ? older : usual;
    }

    // An id from another PID namespace means some other process here, which must never be killed.
    private static Process? Find(int id)
    {
        try
        {
            var process = Process.GetProcessById(id);
            return process.ProcessName.StartsWith("esp-dataplane", StringComparison.Ordinal) ? process : null;
        }
        catch (Exception error) when (error is ArgumentException or InvalidOperationException)
        {
            return null;
        }
    }

    private static async Task<bool> EndsAsync(Task task) => await Task.WhenAny(task, Task.Delay(StopPatience)) == task;

    private Socket? Connect() => FailureException.Guard($"cannot connect to {socket.Usable}", socket.TryConnect);

    private async Task StopAsync(DataplaneClient client)
    {
        try
        {
            await client.StopAsync();
        }
        catch (DataplaneLostException)
        {
            // Gone already.
        }
        await ExitAsync();
    }

    // Only a parent can wait for a process. For any other, the closed socket has to do.
    private Task ExitAsync() => _isChild ? _process!.WaitForExitAsync() : Task.CompletedTask;
}

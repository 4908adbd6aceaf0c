using System.Diagnostics;
using System.Net.Sockets;
using System.Runtime.Intrinsics.X86;
using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>The dataplane's process: a child, or one that an earlier control plane left forwarding.</summary>
/// <param name="isExternal">Whether it is a service of its own, which is started again whenever it exits.</param>
internal sealed class DataplaneProcess(SocketPath socket, bool isExternal = false) : IAsyncDisposable
{
    private static readonly TimeSpan StopPatience = TimeSpan.FromSeconds(1.5);
    private static readonly TimeSpan AnswerPatience = TimeSpan.FromSeconds(30);
    private DataplaneClient? _client;
    private Process? _process;
    private bool _isChild;

    public DataplaneClient Client => _client ?? throw new DataplaneLostException();

    public int ProcessId { get; private set; }

    /// <summary>
    /// Attaches to a dataplane that runs with these very settings. Any other is stopped, unless it has none yet.
    /// </summary>
    public async Task<bool> TryAttachAsync(byte[] configure, CancellationToken stop)
    {
        try
        {
            if (await GreetAsync(stop) is { } greeting && !(isExternal && IsReplacedOnDisk()))
            {
                if (greeting.ConfigurationDigest == Greeting.Digest(configure))
                    return true;
                if (isExternal && greeting.ConfigurationDigest == 0)
                    return false;
            }
        }
        catch (DataplaneLostException)
        {
            // There is none, or it was on its way out.
        }
        await EndAsync();
        return false;
    }

    /// <param name="folder">Where relative paths in a device's arguments start.</param>
    public Task StartAsync(string folder, CancellationToken stop) =>
        isExternal ? AwaitServiceAsync(stop) : StartChildAsync(folder, stop);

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

    /// <summary>Stops the dataplane, except that an external one forwards on.</summary>
    public async ValueTask DisposeAsync()
    {
        if (isExternal)
            Forget();
        else
            await EndAsync();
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

    private async Task StartChildAsync(string folder, CancellationToken stop)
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
        (_isChild, ProcessId) = (true, _process.Id);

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

    private async Task AwaitServiceAsync(CancellationToken stop)
    {
        for (var waited = Stopwatch.StartNew(); _client is null;)
        {
            try
            {
                if (await GreetAsync(stop) is null)
                    throw new FailureException($"the dataplane at {socket.Usable} is of another version than esp");
            }
            catch (DataplaneLostException)
            {
                Forget();
                if (waited.Elapsed > AnswerPatience)
                    throw new FailureException($"no dataplane listens at {socket.Usable}; see esp-dataplane.service");
                await Task.Delay(10, stop);
            }
        }
    }

    /// <summary>Connects to a dataplane that is no child. Null if it is of another version.</summary>
    private async Task<Greeting?> GreetAsync(CancellationToken stop)
    {
        _client = new DataplaneClient(Connect() ?? throw new DataplaneLostException());
        try
        {
            Greeting? greeting = await _client.HelloAsync().WaitAsync(AnswerPatience, stop);
            ProcessId = greeting?.ProcessId ?? 0;
            _process = isExternal ? null : Find(ProcessId);
            return greeting;
        }
        catch (TimeoutException)
        {
            throw new FailureException($"the dataplane at {socket.Usable} does not answer; end its process first");
        }
    }

    /// <summary>The service leaves what sha256sum said of its program beside its socket.</summary>
    private bool IsReplacedOnDisk()
    {
        try
        {
            return File.ReadAllText(Path.ChangeExtension(socket.Usable, "sha256")).TrimEnd().Split("  ", 2)
                is [string sum, string program]
                && sum != Convert.ToHexStringLower(SHA256.HashData(File.ReadAllBytes(program)));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }

    /// <summary>Asks the dataplane to stop, and kills it if it does not.</summary>
    private async Task EndAsync()
    {
        if (_client is null || !await EndsAsync(StopAsync(_client)))
        {
            _process?.Kill();
            await EndsAsync(ExitAsync());
        }
        Forget();
    }

    private void Forget()
    {
        _client?.Dispose();
        _process?.Dispose();
        (_client, _process, _isChild, ProcessId) = (null, null, false, 0);
    }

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

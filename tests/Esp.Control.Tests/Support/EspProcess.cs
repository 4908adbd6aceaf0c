using System.Diagnostics;
using System.Runtime.InteropServices;
using System.Text.RegularExpressions;

namespace Esp.Control.Tests;

internal sealed record Ending(int Status, string Output, string Errors);

/// <summary>The built program, running.</summary>
internal sealed partial class EspProcess : IDisposable
{
    public const int HangUp = 1, Interrupt = 2, Kill = 9, Terminate = 15;

    /// <summary>Only for a test that is going to fail: none waits this long to pass.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly Process _process;
    private readonly Task<string> _errors;

    public EspProcess(params string[] arguments)
    {
        string program = Environment.GetEnvironmentVariable("ESP_PROGRAM") ?? Repository.File("artifacts/bin/esp");
        Assert.True(File.Exists(program), $"{program} is missing; run ./build.sh build");

        // A shell's background job inherits an ignored SIGINT.
        _process = Process.Start(new ProcessStartInfo("env", ["--default-signal", program, .. arguments])
        {
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;
        _errors = ReadErrorsAsync();
    }

    public int Id => _process.Id;

    public static async Task<Ending> RunAsync(params string[] arguments)
    {
        using var esp = new EspProcess(arguments);
        return await esp.EndAsync();
    }

    public static bool IsAlive(int id)
    {
        try
        {
            return !File.ReadAllText($"/proc/{id}/status").Contains("(zombie)");
        }
        catch (IOException)
        {
            return false;
        }
    }

    [LibraryImport("libc", EntryPoint = "kill")]
    public static partial int Signal(int id, int signal);

    public static async Task UntilAsync(Func<bool> condition)
    {
        for (var waited = Stopwatch.StartNew(); !condition(); await Task.Delay(10, Cancel))
            Assert.True(waited.Elapsed < Patience, "the condition never came true");
    }

    public async Task<string> ReadLineAsync() =>
        await _process.StandardOutput.ReadLineAsync().WaitAsync(Patience) ?? $"(no line) {await _errors}";

    /// <summary>Waits for the output to close too, which a dataplane left behind would keep open.</summary>
    public async Task<Ending> EndAsync()
    {
        string output = await _process.StandardOutput.ReadToEndAsync().WaitAsync(Patience);
        await _process.WaitForExitAsync().WaitAsync(Patience);
        return new Ending(_process.ExitCode, output, await _errors);
    }

    public void Dispose()
    {
        if (!_process.HasExited && Signal(Id, Terminate) == 0 && !_process.WaitForExit(Patience))
            _process.Kill(entireProcessTree: true);
        _process.Dispose();
    }

    [GeneratedRegex("^esp: dataplane.cores: core [0-9]+ is busy .*\n", RegexOptions.Multiline)]
    private static partial Regex BusyCore();

    /// <summary>Classes of tests run side by side, so it is chance whether a gateway finds its core busy.</summary>
    private async Task<string> ReadErrorsAsync() =>
        BusyCore().Replace(await _process.StandardError.ReadToEndAsync(), "");
}

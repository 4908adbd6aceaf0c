using System.CommandLine;
using System.Diagnostics;
using System.Globalization;
using System.Text.Json.Nodes;
using Microsoft.Win32.SafeHandles;

namespace Esp.Control;

/// <summary><c>esp top</c>.</summary>
internal sealed class TopCommand(ApiClient client, TimeSpan interval, int sas)
{
    private const int DefaultSas = 10;

    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    private Sample? _last;

    public static Command Create(Option<bool> json)
    {
        Option<double?> interval = Symbols.Value<double>("--interval", "SECONDS", "Between two reports; 1 by default",
            "a number from 0.1 to 3600", text => double.TryParse(text, NumberStyles.AllowDecimalPoint, null,
                out double seconds) && seconds is >= 0.1 and <= 3600 ? seconds : null);
        Option<int?> count = Symbols.Number(
            "--count", "Print so many reports in place of the live view; 0 for no end", 0, int.MaxValue);
        Option<int?> sas = Symbols.Number(
            "--sas", $"The most SAs to show; {DefaultSas}, or as many as fit, by default", 1, BusiestSas.MaxItems);
        var command = new Command("top", "Watch rates, load, the busiest SAs and drops") { interval, count, sas, json };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            bool isLive = TopScreen.IsPossible && !call.GetValue(json) && call.GetValue(count) is null;
            using var interruption = new Interruption();
            using ApiClient client = api.Connect(call);
            var top = new TopCommand(client, TimeSpan.FromSeconds(call.GetValue(interval) ?? 1),
                call.GetValue(sas) ?? (isLive ? BusiestSas.MaxItems : DefaultSas));
            try
            {
                top._last = await top.SampleAsync(interruption.Token);
                return isLive
                    ? await top.WatchAsync(interruption)
                    : await top.PrintAsync(call.GetValue(count) ?? 1, call.GetValue(json), interruption.Token);
            }
            catch (Exception error) when (error is IOException or OperationCanceledException)
            {
                // It was told to end, or its terminal has hung up.
                return ExitCode.Success;
            }
        });
        return command;
    }

    /// <summary>Console's own stream ignores a closed pipe, and would print to it for ever.</summary>
    private static Stream OpenOutput()
    {
        var raw = new FileStream(new SafeFileHandle(1, ownsHandle: false), FileAccess.Write, bufferSize: 0);
        return raw.CanSeek ? Console.OpenStandardOutput() : raw;
    }

    private async Task<int> WatchAsync(Interruption interruption)
    {
        using var screen = new TopScreen();
        var view = new TopPicture(client.Place);
        while (true)
        {
            Task<(Rates? Rates, string? Fault)> next = NextAsync(interruption.Token);
            await TopScreen.ShowAsync(view, until: next, interruption.Raise);
            (Rates? rates, string? fault) = await next;
            view.Add(rates, fault);
        }
    }

    /// <summary>Fails if the last report is of a gateway that did not answer.</summary>
    private async Task<int> PrintAsync(int count, bool json, CancellationToken stop)
    {
        using Stream output = OpenOutput();
        string? fault = null;
        for (long done = 0; count == 0 || done < count; done++)
        {
            (Rates? rates, fault) = await NextAsync(stop);
            string report = json
                ? Terminal.Json((object?)rates ?? new { Ok = false, Errors = new[] { new Problem("", null, fault!) } })
                : (done == 0 ? "" : "\n") + (rates is null ? fault : TopTables.Report(rates).TrimEnd());
            try
            {
                output.Write(Console.OutputEncoding.GetBytes(report + "\n"));
            }
            catch (IOException error)
            {
                const int BrokenPipe = 32;
                return error.HResult == BrokenPipe
                    ? ExitCode.Success
                    : throw new FailureException($"cannot write the report: {error.Message}");
            }
        }
        return fault is null ? ExitCode.Success : ExitCode.Failure;
    }

    /// <summary>The rates of the next interval, or why there are none.</summary>
    private async Task<(Rates? Rates, string? Fault)> NextAsync(CancellationToken stop)
    {
        while (true)
        {
            await Task.Delay(interval, stop);
            Sample? before = _last;
            try
            {
                _last = await SampleAsync(stop);
            }
            catch (FailureException error) when (error is not ApiRefusalException { Status: < 500 })
            {
                _last = null;
                return (null, error.Message);
            }
            if (before is not null && _last.Follows(before))
                return (Rates.Between(before, _last), null);
        }
    }

    private async Task<Sample> SampleAsync(CancellationToken stop)
    {
        JsonNode top = await GetAsync($"top?limit={sas}"), ports = await GetAsync("ports");
        JsonNode counters = await GetAsync("counters");
        return new Sample(Stopwatch.GetElapsedTime(0).TotalSeconds, counters, ports, top);

        async Task<JsonNode> GetAsync(string route)
        {
            try
            {
                return await client.GetAsync(route).WaitAsync(Patience, stop);
            }
            catch (TimeoutException)
            {
                throw new FailureException($"no answer from {client.Place} in {Patience.TotalSeconds} seconds");
            }
        }
    }
}

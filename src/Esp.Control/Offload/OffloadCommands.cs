using System.CommandLine;
using System.Diagnostics;

namespace Esp.Control;

/// <summary><c>esp offload self-test</c>. Each device is tried by a dataplane process of its own.</summary>
internal static class OffloadCommands
{
    /// <summary>The dataplane needs a port, and this one goes nowhere.</summary>
    private static readonly Port NoPort = new(0, "none", Side.Unprotected, "net_null0", default, [], 1500, 0);

    public static Command Create(Option<string> config, Option<bool> json)
    {
        var force = new Option<bool>("--force") { Description = "Wipe an FPGA core that a crashed gateway has left" };
        var test = new Command("self-test", "Try the configuration's cards and crypto devices") { config, force, json };
        test.SetAction(call => Run(call.GetRequiredValue(config), call.GetValue(force), call.GetValue(json)));
        return new Command("offload", "Hardware that runs ciphers") { test };
    }

    private static int Run(string path, bool isForced, bool json)
    {
        Settings settings = Configuration.Load(path).Settings;
        Result[] results =
        [
            .. settings.Ports.Where(port => port.Offload != PortOffload.None).Select(port =>
                Try($"{Words.Offloads[port.Offload]} {port.Name}", Only(settings, port with { Index = 0 }), isForced)),
            .. settings.Dataplane.CryptoDevices.Select(device =>
                Try($"cryptodev {PortReader.DeviceName(device)}", Only(settings, NoPort, device), isForced)),
        ];
        if (results.Length == 0)
            throw new FailureException($"{path} has no dataplane.cryptoDevices, and no port with an offload");
        bool isOk = results.All(result => result.Ok);
        if (json)
            Terminal.WriteJson(new { Ok = isOk, Devices = results });
        foreach (Result result in json ? [] : results)
            Console.WriteLine($"{result.Device}: {(result.Ok ? "ok" : "FAILED")}: {result.Detail}");
        return isOk ? ExitCode.Success : ExitCode.Failure;
    }

    private static Settings Only(Settings settings, Port port, params string[] devices) =>
        settings with { Ports = [port], Dataplane = settings.Dataplane with { CryptoDevices = devices, Queues = 1 } };

    private static Result Try(string device, Settings settings, bool isForced)
    {
        string program = DataplaneProcess.Program();
        var start = new ProcessStartInfo(program, [isForced ? "--forced-self-test" : "--self-test"])
        {
            WorkingDirectory = settings.Folder,
            RedirectStandardInput = true,
            RedirectStandardError = true,
            RedirectStandardOutput = true,
        };
        using Process process = FailureException.Guard($"cannot start {program}", () => Process.Start(start)!);
        Task<string> report = process.StandardOutput.ReadToEndAsync();
        using (Stream input = process.StandardInput.BaseStream)
            input.Write(ConfigureMessage.Build(settings, [Thread.GetCurrentProcessorId()]));
        string complaint = process.StandardError.ReadToEnd().Trim().Split('\n')[^1];
        process.WaitForExit();
        return new(device, process.ExitCode == 0, process.ExitCode == 0 ? report.Result.Trim()
            : complaint.StartsWith("esp: ", StringComparison.Ordinal) ? complaint["esp: ".Length..]
            : $"the test ended with status {process.ExitCode}");
    }

    private sealed record Result(string Device, bool Ok, string Detail);
}

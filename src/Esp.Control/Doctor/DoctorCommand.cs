using System.CommandLine;

namespace Esp.Control;

/// <summary><c>esp doctor</c>. It changes nothing.</summary>
internal static class DoctorCommand
{
    public static Command Create(Option<bool> json)
    {
        Option<string> config = Symbols.FileOption<string>(
            "--config", $"The configuration; {ConfigurationFile.DefaultPath} if that exists");
        config.Aliases.Add("-c");
        Option<string> swanctl = SwanctlTunnels.Option($"; {SwanctlTunnels.DefaultPath} by default");
        var command = new Command("doctor", "Check this machine, and say how to mend it") { config, swanctl, json };
        command.SetAction(call => Run(call.GetValue(config), call.GetValue(swanctl), call.GetValue(json)));
        return command;
    }

    private static int Run(string? named, string? swanctl, bool json)
    {
        string path = named ?? ConfigurationFile.DefaultPath;

        // A folder that this user cannot enter must not pass for one without the file.
        string folder = Path.GetDirectoryName(ConfigurationFile.DefaultPath)!;
        bool isAbsent = named is null && !File.Exists(path) && (!Directory.Exists(folder) || Kernel.CanEnter(folder));
        Configuration? configuration = isAbsent ? null : Configuration.Load(path);
        List<Diagnosis> checks = new Examination(new Machine(), configuration, path) { Swanctl = swanctl }.Diagnose();
        if (isAbsent)
            checks.Add(Diagnosis.Warning("configuration", $"there is no {path}, so no port was checked", "esp init"));

        int faults = checks.Count(check => check.Status == "fault");
        if (json)
            Terminal.WriteJson(new { Ok = faults == 0, Checks = checks });
        else
            Print(checks, faults);
        return faults == 0 ? ExitCode.Success : ExitCode.Failure;
    }

    private static void Print(List<Diagnosis> checks, int faults)
    {
        foreach (Diagnosis check in checks)
        {
            string status = check.Status == "fault" ? "FAULT" : check.Status;
            Console.WriteLine(SafeText.Escape($"{status,-8} {check.Check,-13} {check.Detail}"));
            if (check.Fix is not null)
                Console.WriteLine(SafeText.Escape($"{"",-8} {"fix:",13} {check.Fix}"));
        }
        int warnings = checks.Count(check => check.Status == "warning");
        Console.WriteLine($"{Terminal.Counted(faults, "fault")}, {Terminal.Counted(warnings, "warning")}.");
    }
}

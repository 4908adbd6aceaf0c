using System.CommandLine;
using System.Text;

namespace Esp.Control;

/// <summary><c>esp init</c>. It writes one file, and changes nothing else on the machine.</summary>
internal static class InitCommand
{
    public static Command Create(Option<bool> json)
    {
        Option<string> config = Symbols.FileOption<string>("--config", "The file to write");
        config.Aliases.Add("-c");
        config.DefaultValueFactory = _ => ConfigurationFile.DefaultPath;
        Option<string> inner = Interface(Side.Protected), outer = Interface(Side.Unprotected);
        Option<Prefix[]> innerAddresses = OwnAddresses(Side.Protected), outerAddresses = OwnAddresses(Side.Unprotected);
        Option<Address[]> via = Symbols.List("--via", "ADDRESS",
            "The router on the unprotected side; the kernel's by default",
            "an IP address", text => Addresses.Parse(text));
        Option<int[]> cores = Symbols.List<int>("--cores", "N", "The workers' cores; by default one near the cards",
            "a CPU's number", text => int.TryParse(text, out int cpu) && cpu >= 0 ? cpu : null);
        var force = new Option<bool>("--force") { Description = "Replace the file if it exists" };
        var command = new Command("init", "Write a first configuration from this machine's interfaces")
        {
            config, inner, outer, innerAddresses, outerAddresses, via, cores, force, json,
        };
        command.SetAction(call =>
        {
            string target = call.GetRequiredValue(config);
            bool asks = !Console.IsInputRedirected && !call.GetValue(json)
                && (call.GetValue(inner) is null || call.GetValue(outer) is null);
            var machine = new Machine();
            var interview = new Interview(machine, asks ? Console.In : null, Console.Error);
            bool replaces = call.GetValue(force) || (asks && ConfigurationFile.IsTaken(target)
                && interview.Confirm($"{target} exists. Replace it, with any keys in it?"));
            ConfigurationFile.RefuseToReplace(target, replaces);

            PortPlan lan = interview.Plan(
                new(Side.Protected, call.GetValue(inner), call.GetValue(innerAddresses) ?? [], []));
            PortPlan wan = interview.Plan(new(
                Side.Unprotected, call.GetValue(outer), call.GetValue(outerAddresses) ?? [], call.GetValue(via) ?? []));
            int[] workers = call.GetValue(cores) is [_, ..] given ? given
                : FirstConfiguration.SuggestCores(machine, [lan, wan]);
            Write(target, Encoding.UTF8.GetBytes(FirstConfiguration.Text(lan, wan, workers)), replaces);
            Terminal.Report(target, call.GetValue(json), new { Ok = true, File = target, interview.Warnings },
                $"Wrote {target}. Next: esp doctor{(target == ConfigurationFile.DefaultPath ? "" : $" -c {target}")}");
        });
        return command;
    }

    private static void Write(string target, byte[] text, bool replaces)
    {
        try
        {
            Configuration.Parse([.. text], target);
        }
        catch (InvalidConfigurationException invalid)
        {
            throw new FailureException($"nothing is written: {string.Join("; ", invalid.Problems)}");
        }
        if (target == ConfigurationFile.DefaultPath)
            FailureException.Guard($"cannot write {target}", () => Directory.CreateDirectory("/etc/esp"));
        WholeFile.Write(target, text, replaces);
    }

    private static Option<string> Interface(Side side) => new($"--{Words.Sides[side]}")
    {
        Description = $"The interface for {(side == Side.Protected ? "clear text" : "ESP")}: its name to go through"
            + " the kernel, or its PCI address for DPDK to drive it",
        HelpName = "INTERFACE",
    };

    private static Option<Prefix[]> OwnAddresses(Side side) => Symbols.List($"--{Words.Sides[side]}-address", "ADDRESS",
        $"The gateway's on the {Words.Sides[side]} side; the interface's own by default",
        "a unicast address with its network's length", Interview.OwnAddress);
}

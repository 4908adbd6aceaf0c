using System.CommandLine;
using System.CommandLine.Parsing;
using Esp.Core;

namespace Esp.Control;

/// <summary>The command line.</summary>
internal static class Program
{
    private static readonly Option<string> Config = new("--config", "-c")
    {
        Description = "The configuration file",
        HelpName = "FILE",
        Required = true,
    };

    private static readonly Option<bool> Json = new("--json") { Description = "Report as one JSON object" };

    private static async Task<int> Main(string[] arguments)
    {
        EscapingWriter.GuardConsole(arguments);
        Config.Validators.Add(RefuseEmpty);
        ParseResult call = Commands().Parse(arguments, new ParserConfiguration { ResponseFileTokenReplacer = null });
        if (call.Errors.Count > 0)
        {
            foreach (string message in call.Errors.Select(error => error.Message))
                Terminal.Warn(SafeText.WithoutKeys(message));
            Console.Error.WriteLine("See esp --help, or esp COMMAND --help.");
            return ExitCode.WrongCall;
        }
        try
        {
            return await call.InvokeAsync(
                new() { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null });
        }
        catch (Exception error) when (error is FailureException or InvalidConfigurationException)
        {
            IReadOnlyList<Problem>? problems = (error as InvalidConfigurationException)?.Problems;
            if (call.GetValue(Json))
                Terminal.WriteJson(new { Ok = false, Errors = problems ?? [new Problem("", null, error.Message)] });
            else if (problems is null)
                Terminal.Warn(error.Message);
            else
                Console.Error.WriteLine(error.Message);
            return ExitCode.Failure;
        }
    }

    private static RootCommand Commands()
    {
        var external = new Option<bool>("--external-dataplane")
        {
            Description = "The dataplane is a service of its own: wait for it, and leave it forwarding at the end",
        };
        var run = new Command("run", "Run the gateway until SIGTERM or Ctrl-C") { Config, external };
        run.SetAction((call, _) => RunCommand.RunAsync(call.GetRequiredValue(Config), call.GetValue(external)));
        Option<string> swanctl = SwanctlTunnels.Option();
        var check = new Command("check", "Validate a configuration without running it") { Config, swanctl, Json };
        check.SetAction(call =>
            CheckCommand.Run(call.GetRequiredValue(Config), call.GetValue(swanctl), call.GetValue(Json)));
        return new RootCommand("An IPsec ESP gateway on DPDK")
        {
            InitCommand.Create(Json),
            DoctorCommand.Create(Json),
            ImportCommand.Create(Json),
            SchemaCommand.Create(),
            run,
            check,
            ManPages.Create(),
            EntryCommands.Create(Nouns.Sa, Json),
            EntryCommands.Create(Nouns.Policy, Json),
            EntryCommands.Create(Nouns.Route, Json),
            EntryCommands.Create(Nouns.Neighbor, Json),
            HoldCommands.Create(Json),
            PortCommands.Create(Config, Json),
            TopCommand.Create(Json),
            BrowseCommand.Create(Json),
            ProbeCommands.Explain(Json),
            ProbeCommands.Trace(Json),
            ProbeCommands.Capture(Json),
            OffloadCommands.Create(Config, Json),
            CertificateCommands.Create(Json),
            BundleCommands.Create(Json),
            ConnectionCommands.Create(Json),
            GroupCommands.Create(Json),
            SapListen.Create(Json),
            ClusterCommands.Create(Config, Json),
            BackupCommand.Create(Config, Json),
            RestoreCommand.Create(Config, Json),
            Capture(CaptureMode.Decrypt, new Command("decrypt", "Remove one layer of ESP from a capture file")),
            Capture(CaptureMode.Encrypt, new Command("encrypt", "Protect the packets of a capture file")),
        };
    }

    private static Command Capture(CaptureMode mode, Command command)
    {
        var input = new Argument<string>("IN") { Description = "pcap or pcapng, plain or gzip" };
        var output = new Argument<string>("OUT") { Description = "pcap, or pcapng if named so" };
        foreach (Argument<string> file in (Argument<string>[])[input, output])
        {
            file.Validators.Add(RefuseEmpty);
            command.Add(file);
        }
        command.Add(Config);
        command.Add(Json);
        command.SetAction(call => new CaptureCommand(mode, call.GetRequiredValue(Config), call.GetRequiredValue(input),
            call.GetRequiredValue(output)).Run(call.GetValue(Json)));
        return command;
    }

    private static void RefuseEmpty(SymbolResult result)
    {
        if (result.Tokens.Any(token => token.Value.Length == 0))
            result.AddError("A file name is empty.");
    }
}

using System.CommandLine;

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
        Config.Validators.Add(RefuseEmpty);
        ParseResult call = Commands().Parse(arguments, new ParserConfiguration { ResponseFileTokenReplacer = null });
        if (call.Errors.Count > 0)
        {
            foreach (string message in call.Errors.Select(error => error.Message))
                Terminal.Warn(message);
            Console.Error.WriteLine("See esp --help, or esp COMMAND --help.");
            return ExitCode.WrongCall;
        }
        try
        {
            return await call.InvokeAsync(
                new InvocationConfiguration { EnableDefaultExceptionHandler = false, ProcessTerminationTimeout = null });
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
        var run = new Command("run", "Run the gateway until SIGTERM or Ctrl-C") { Config };
        run.SetAction((call, _) => RunCommand.RunAsync(call.GetRequiredValue(Config)));
        var check = new Command("check", "Validate a configuration without running it") { Config, Json };
        check.SetAction(call => CheckCommand.Run(call.GetRequiredValue(Config), call.GetValue(Json)));
        return new RootCommand("An IPsec ESP gateway on DPDK")
        {
            run,
            check,
        };
    }

    private static void RefuseEmpty(System.CommandLine.Parsing.SymbolResult result)
    {
        if (result.Tokens.Any(token => token.Value.Length == 0))
            result.AddError("A file name is empty.");
    }
}

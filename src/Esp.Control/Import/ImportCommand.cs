using System.CommandLine;
using System.Text;

namespace Esp.Control;

/// <summary><c>esp import xfrm</c>.</summary>
internal static class ImportCommand
{
    public const int DefaultSkip = 1 << 30;
    private const int MaxInputBytes = 64 << 20;

    public static Command Create(Option<bool> json)
    {
        Argument<string[]> inputs = Symbols.FileArgument<string[]>("IN",
            "What ip -s xfrm state and ip xfrm policy print, or a script of ip xfrm commands");
        inputs.Arity = ArgumentArity.OneOrMore;
        Option<string> output = Symbols.FileOption<string>("--output", "The configuration to write", required: true);
        Option<string> config = Symbols.FileOption<string>("--config", "The ports and settings, as from esp init");
        output.Aliases.Add("-o");
        config.Aliases.Add("-c");
        var mirror = new Option<bool>("--mirror") { Description = "Be the far end of that machine, not its successor" };
        var legacy = new Option<bool>("--allow-legacy-algorithms") { Description = "Carry over weak algorithms too" };
        var force = new Option<bool>("--force") { Description = "Replace the output file if it exists" };
        Option<int?> skip = Symbols.Number(
            "--skip", "Sequence numbers that Linux may have sent since; 2^30 by default", 0, int.MaxValue);
        var xfrm = new Command("xfrm", "Turn the IPsec states and policies of Linux into a configuration")
        {
            inputs, output, config, mirror, legacy, skip, force, json,
        };
        xfrm.SetAction(call =>
        {
            string target = call.GetRequiredValue(output);
            WholeFile.RefuseToReplace(target, call.GetRequiredValue(inputs));
            ConfigurationFile.RefuseToReplace(target, call.GetValue(force));
            (string text, Settings settings) = ReadBase(call.GetValue(config));
            var options = new ImportOptions(call.GetValue(mirror), (ulong)(call.GetValue(skip) ?? DefaultSkip),
                call.GetValue(legacy) || settings.AllowLegacyAlgorithms,
                [.. settings.Ports.SelectMany(port => port.Addresses).Select(own => own.Address)]);
            var import = new XfrmImport(call.GetRequiredValue(inputs)
                .Select(path => (path, WholeFile.Read(path, MaxInputBytes, bytes => bytes.ToArray()))), options);

            byte[] result = Encoding.UTF8.GetBytes(ImportedFile.Compose(text, import, options.AllowLegacy));
            Configuration made =
                Configuration.Parse([.. result], target, settings.Ports.Count > 0 ? Purpose.Gateway : Purpose.Encrypt);
            Terminal.WarnOfEach(made.Tables.TwoWayKeys.Warnings(made.Entries));
            WholeFile.Write(target, result, replace: call.GetValue(force));
            return Report(import, target, hasPorts: settings.Ports.Count > 0, call.GetValue(json));
        });
        return new Command("import", "Take over the configuration of another IPsec stack") { xfrm };
    }

    private static (string Text, Settings Settings) ReadBase(string? path)
    {
        byte[] bytes = path is null ? [.. "{\n}\n"u8]
            : WholeFile.Read(path, MaxInputBytes, read => Encodings.ToUtf8(read).ToArray());
        string text = Encoding.UTF8.GetString(bytes);
        Configuration configuration = Configuration.Parse(bytes, path ?? "-", path is null ? Purpose.Encrypt : default);

        // Its policies could come before the imported ones, and change their meaning.
        return configuration.Entries.Exists(entry => entry is Sa or Policy)
            ? throw new FailureException($"{path} has policies or SAs already; import without --config, and merge them")
            : (text, configuration.Settings);
    }

    private static int Report(XfrmImport import, string target, bool hasPorts, bool json)
    {
        List<ImportNote> notes = import.Notes;
        bool isWhole = !notes.Exists(note => note.LeftOut);
        foreach (ImportNote note in json ? [] : notes)
            Console.Error.WriteLine(note);
        Terminal.Report(target, json,
            new { Ok = isWhole, File = target, Policies = import.Policies.Count, Sas = import.Sas.Count, notes },
            $"Wrote {Terminal.Counted(import.Policies.Count, "policy", "policies")} and"
            + $" {Terminal.Counted(import.Sas.Count, "SA")} to {target}{(isWhole ? "" : ", and left something out")}."
            + (hasPorts ? "" : " It has no ports yet: --config takes them from a file that esp init has written."));
        return isWhole ? ExitCode.Success : ExitCode.Failure;
    }
}

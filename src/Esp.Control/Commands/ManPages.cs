using System.CommandLine;
using System.Text;

namespace Esp.Control;

/// <summary><c>esp man-pages</c>, for packaging: a page for the program, and one for each of its commands.</summary>
internal sealed class ManPages
{
    private static readonly string Version = typeof(ManPages).Assembly.GetName().Version!.ToString(3);
    private readonly StringBuilder _text = new();

    public static Command Create()
    {
        var folder = new Argument<string>("FOLDER");
        var command = new Command("man-pages", "Write the manual pages") { folder };
        command.Hidden = true;
        command.SetAction(call =>
        {
            string path = call.GetRequiredValue(folder);
            FailureException.Guard($"cannot write {path}", () => Directory.CreateDirectory(path));
            Command root = call.RootCommandResult.Command;
            Write("esp", new ManPages().Overview(root));
            foreach (Command each in Shown(root.Subcommands))
                Write($"esp-{each.Name}", new ManPages().Page(each));

            void Write(string name, string text) =>
                WholeFile.Write(Path.Combine(path, $"{name}.1"), Encoding.UTF8.GetBytes(text), mode: WholeFile.Public);
        });
        return command;
    }

    private static IEnumerable<T> Shown<T>(IEnumerable<T> symbols) where T : Symbol =>
        symbols.Where(symbol => !symbol.Hidden);

    /// <summary>A command and all below it, as far as they can be run, each with the words that call it.</summary>
    private static IEnumerable<(string Call, Command Command)> Runnable(string above, Command command) =>
        Shown(command.Subcommands).SelectMany(below => Runnable($"{above} {command.Name}", below))
            .Prepend(($"{above} {command.Name}", command))
            .Where(each => each.Item2.Action is not null || each.Item2.Subcommands.Count == 0);

    private static IEnumerable<Option> OptionsOf(Command command) => Shown(command.Options.Concat(
        command.Parents.OfType<Command>().Where(parent => parent is not RootCommand).SelectMany(OptionsOf)
            .Where(option => option.Recursive)));

    private static string Escaped(string? text) => string.Concat((text ?? "").EnumerateRunes().Select(rune =>
        rune.Value switch
        {
            '\\' => @"\e",
            '-' => @"\-",
            '\'' => @"\(aq",
            '"' => @"\(dq",
            '`' => @"\(ga",
            '\n' => " ",
            > '~' => $@"\[u{rune.Value:X4}]",
            _ => rune.ToString(),
        }));

    private static string Bold(string text) => $@"\fB{Escaped(text)}\fR";

    private static string Italic(string text) => $@"\fI{Escaped(text)}\fR";

    private static string ValueOf(Option option) =>
        option.ValueType == typeof(bool) || option.Arity.MaximumNumberOfValues == 0
            ? ""
            : " " + Italic(option.HelpName ?? option.Name.TrimStart('-').ToUpperInvariant());

    private static string Usage(string call, Command command) => string.Join(' ',
    [
        Bold(call),
        .. OptionsOf(command).Where(option => option.Required).Select(option => Bold(option.Name) + ValueOf(option)),
        .. OptionsOf(command).Any(option => !option.Required) ? [$"[{Italic("OPTION")}]..."] : (string[])[],
        .. Shown(command.Arguments).Select(argument =>
            (argument.Arity.MinimumNumberOfValues == 0 ? $"[{Italic(argument.Name)}]" : Italic(argument.Name))
            + (argument.Arity.MaximumNumberOfValues > 1 ? "..." : "")),
    ]);

    private string Overview(Command root)
    {
        Begin("esp", root);
        Add($"{Bold("esp")} {Italic("COMMAND")} [{Italic("OPTION")}]...", ".SH COMMANDS");
        foreach (Command command in Shown(root.Subcommands))
            Item($"{Bold($"esp-{command.Name}")}(1)", command.Description);
        Add(".SH OPTIONS");
        Items(Shown(root.Options));
        Add(".SH FILES");
        Item(Italic("/etc/esp/esp.json"), "The configuration of esp.service");
        Item(Italic("/var/lib/esp"), "The state: entries put over REST, counters, and audit logs");
        Item(Italic("/run/esp/api.sock"), "The REST API");
        return End("");
    }

    private string Page(Command top)
    {
        Begin($"esp-{top.Name}", top);
        (string Call, Command Command)[] commands = [.. Runnable("esp", top)];
        Add(string.Join("\n.br\n", commands.Select(each => Usage(each.Call, each.Command))), ".SH DESCRIPTION");
        foreach ((string call, Command command) in commands)
        {
            Add($".SS \"{Escaped(call)}\"", $@"\&{Escaped(command.Description)}");
            foreach (Argument argument in Shown(command.Arguments))
                Item(Italic(argument.Name), argument.Description);
            Items(OptionsOf(command));
        }
        return End($"{Bold("esp")}(1), and ");
    }

    private void Begin(string name, Command command) => Add(
        $".TH {Escaped(name.ToUpperInvariant())} 1 \"\" \"esp {Version}\"",
        ".nh", ".ad l", ".SH NAME", $@"{Escaped(name)} \- {Escaped(command.Description)}", ".SH SYNOPSIS");

    private string End(string otherPages)
    {
        Add(".SH EXIT STATUS", "0 for success, 1 for a failure or a no, and 2 for a wrong call.",
            ".SH SEE ALSO", $"{otherPages}the manual in {Italic("/usr/share/doc/esp/docs")}");
        return _text.ToString();
    }

    private void Items(IEnumerable<Option> options)
    {
        foreach (Option option in options)
        {
            IEnumerable<string> names = option.Aliases.Where(alias => alias[0] == '-').Append(option.Name);
            Item(string.Join(", ", names.Select(Bold)) + ValueOf(option), option.Description);
        }
    }

    // The empty glyph keeps a leading dot from being taken for a request.
    private void Item(string term, string? meaning) => Add(".TP", term, $@"\&{Escaped(meaning)}");

    private void Add(params string[] lines) => _text.AppendJoin('\n', lines).Append('\n');
}

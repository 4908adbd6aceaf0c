using System.CommandLine;
using System.CommandLine.Parsing;
using System.Globalization;

namespace Esp.Control;

/// <summary>Options and arguments that refuse a wrong value while the command line is parsed.</summary>
internal static class Symbols
{
    public static Argument<T> FileArgument<T>(string name, string description) =>
        new(name) { Description = description, Validators = { RefuseEmpty } };

    public static Option<T> FileOption<T>(string name, string description, bool required = false) =>
        new(name) { Description = description, HelpName = "FILE", Required = required, Validators = { RefuseEmpty } };

    public static Option<int?> Number(string name, string description, int least, int most) =>
        Value<int>(name, "N", description, $"a number from {least} to {most}", text =>
            int.TryParse(text, NumberStyles.None, null, out int number) && number >= least && number <= most
                ? number
                : null);

    public static Option<T?> Value<T>(string name, string helpName, string description, string expected,
        Func<string, T?> parse) where T : struct => new(name)
        {
            Description = description,
            HelpName = helpName,
            CustomParser = result => Parse(result, name, expected, result.Tokens[0].Value, parse),
        };

    /// <summary>May be repeated, and takes values with commas between them.</summary>
    public static Option<T[]> List<T>(string name, string helpName, string description, string expected,
        Func<string, T?> parse) where T : struct => new(name)
        {
            Description = description,
            HelpName = helpName,
            Arity = ArgumentArity.OneOrMore,
            CustomParser = result => [.. result.Tokens.SelectMany(token => token.Value.Split(','))
                .Select(text => Parse(result, name, expected, text, parse)).OfType<T>()],
        };

    public static bool Has(this CommandResult call, Option option) => call.GetResult(option) is { Implicit: false };

    /// <summary>Adds a rule about which options go together.</summary>
    public static void Refuse(this Command command, Func<CommandResult, bool> wrong, string message) =>
        command.Validators.Add(call =>
        {
            if (wrong(call))
                call.AddError(message);
        });

    private static T? Parse<T>(SymbolResult result, string name, string expected, string text, Func<string, T?> parse)
        where T : struct
    {
        T? value = parse(text.Trim());
        if (value is null)
            result.AddError($"{name} must be {expected}, and not \"{SafeText.Show(text)}\".");
        return value;
    }

    private static void RefuseEmpty(SymbolResult result)
    {
        if (result.Tokens.Any(token => token.Value.Length == 0))
            result.AddError("A file name is empty.");
    }
}

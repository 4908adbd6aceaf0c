using System.CommandLine;
using Esp.Bundles;

namespace Esp.Control;

/// <summary>
/// <c>--password-file</c>, <c>--kek-file</c> or a prompt, for any command that seals or opens. No option takes the
/// password itself, which every user could then read in the list of processes.
/// </summary>
internal sealed class SecretOptions
{
    private readonly Option<string[]> _passwords =
        Symbols.FileOption<string[]>("--password-file", "A file that holds the password; without one, esp asks");

    private readonly Option<string[]> _keys =
        Symbols.FileOption<string[]>("--kek-file", "A file that holds a key-encryption key, in hex or raw");

    private readonly bool _seals;

    /// <summary>Adds the options to the command. One that seals takes several, one for each recipient.</summary>
    public SecretOptions(Command command, bool seals)
    {
        _seals = seals;
        _passwords.Arity = _keys.Arity = ArgumentArity.OneOrMore;
        command.Add(_passwords);
        command.Add(_keys);
        int most = seals ? Bundle.MaxRecipients : 1;
        command.Refuse(call => new[] { _passwords, _keys }.Sum(option => call.GetResult(option)?.Tokens.Count) > most,
            $"Give at most {most} of --password-file and --kek-file.");
        command.Refuse(call => !call.Has(_passwords) && !call.Has(_keys) && Console.IsInputRedirected,
            "Give --password-file: there is no terminal at which to ask for the password.");
    }

    public IEnumerable<string> Paths(ParseResult call) =>
        [.. call.GetValue(_passwords) ?? [], .. call.GetValue(_keys) ?? []];

    /// <summary>Lends the secrets to a step, and wipes them after it. A command that opens gets exactly one.</summary>
    public T Use<T>(ParseResult call, Func<IReadOnlyList<Secret>, T> step)
    {
        List<Secret> secrets = [];
        try
        {
            foreach (string path in call.GetValue(_passwords) ?? [])
                secrets.Add(WholeFile.Read(path, Secret.MaxFileBytes, Secret.FromPasswordFile, "take a password from"));
            foreach (string path in call.GetValue(_keys) ?? [])
                secrets.Add(WholeFile.Read(path, Secret.MaxFileBytes, Secret.FromKekFile, "take a key from"));
            if (secrets.Count == 0)
                secrets.Add(PasswordPrompt.Ask(isNew: _seals));
            return step(secrets);
        }
        finally
        {
            secrets.ForEach(secret => secret.Dispose());
        }
    }
}

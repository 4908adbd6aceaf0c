using System.Text;
using Esp.Bundles;

namespace Esp.Control;

/// <summary>Asks for a password at the terminal, with no echo.</summary>
internal static class PasswordPrompt
{
    private const char EndOfInput = '\u0004', KillLine = '\u0015';

    /// <summary>A new password is asked for twice, because a slip would lock the content away for good.</summary>
    public static Secret Ask(bool isNew)
    {
        string password = ReadLine("Password: ");
        Secret secret = FailureException.Guard("cannot go on", () => Secret.Password(password));
        return !isNew || ReadLine("Once more: ") == password
            ? secret
            : throw new FailureException("the two passwords differ");
    }

    public static string ReadLine(string prompt)
    {
        // This turns the echo off, which must happen before the prompt invites any typing.
        _ = Console.KeyAvailable;
        Console.Error.Write(prompt);
        var line = new StringBuilder();
        for (ConsoleKeyInfo key; (key = Console.ReadKey(intercept: true)).Key != ConsoleKey.Enter;)
        {
            if (key.KeyChar is EndOfInput or KillLine)
                line.Clear();
            else if (key.Key == ConsoleKey.Backspace)
                line.Length -= line.Length == 0 ? 0 : char.IsLowSurrogate(line[^1]) ? 2 : 1;
            else if (key.KeyChar != '\0')
                line.Append(key.KeyChar);
            if (key.KeyChar == EndOfInput)
                break;
        }
        Console.Error.WriteLine();
        return line.ToString();
    }
}

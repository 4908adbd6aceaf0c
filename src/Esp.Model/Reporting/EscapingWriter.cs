using System.Text;

namespace Esp.Model;

/// <summary>
/// Stands before the console of both programs, so that no message can forget <see cref="VisibleText"/>. Line feeds
/// pass, since some messages have several lines, except those that came with the command line.
/// </summary>
internal sealed class EscapingWriter(TextWriter inner, IEnumerable<string> arguments) : TextWriter
{
    /// <summary>A message may hold only some parts of a path, so each part is looked for by itself.</summary>
    private readonly string[] _namesWithLineFeeds =
        [.. arguments.SelectMany(argument => argument.Split('/', '=')).Where(name => name.Contains('\n'))];

    public override Encoding Encoding => inner.Encoding;

    public static void GuardConsole(string[] arguments)
    {
        Console.SetOut(new EscapingWriter(Console.Out, arguments));
        Console.SetError(new EscapingWriter(Console.Error, arguments));
    }

    public override void Write(char value) => Write(value.ToString());

    public override void Write(char[] buffer, int index, int count) => Write(new string(buffer, index, count));

    public override void Write(string? value) => inner.Write(Escaped(value ?? ""));

    /// <summary>Writes once, so that the lines of the two programs do not mix in one log.</summary>
    public override void WriteLine(string? value) => inner.WriteLine(Escaped(value ?? ""));

    public override void Flush() => inner.Flush();

    private string Escaped(string text)
    {
        foreach (string name in _namesWithLineFeeds)
            text = text.Replace(name, VisibleText.Escape(name));
        return string.Join('\n', text.Split('\n').Select(VisibleText.Escape));
    }
}

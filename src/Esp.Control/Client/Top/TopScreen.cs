using System.Runtime.InteropServices;
using Spectre.Console;

namespace Esp.Control;

/// <summary>The terminal's second screen, for as long as this lives.</summary>
internal sealed class TopScreen : IDisposable
{
    // The second screen, no cursor and no wrapping; and back.
    private const string Enter = "\e[?1049h\e[?25l\e[?7l", Leave = "\e[0m\e[?7h\e[?25h\e[?1049l";

    private static readonly TimeSpan KeyPeriod = TimeSpan.FromMilliseconds(50);

    // Ctrl-Z would leave the shell on this screen.
    private readonly PosixSignalRegistration _suspension =
        PosixSignalRegistration.Create(PosixSignal.SIGTSTP, context => context.Cancel = true);

    public TopScreen() => Paint(Enter);

    public static bool IsPossible => !Console.IsOutputRedirected && !Console.IsInputRedirected
        && Environment.GetEnvironmentVariable("TERM") is not (null or "" or "dumb");

    private static bool HasUnicode => ((string[])["LC_ALL", "LC_CTYPE", "LANG"])
        .Select(Environment.GetEnvironmentVariable).FirstOrDefault(locale => locale is not (null or ""))
        ?.Contains("utf", StringComparison.OrdinalIgnoreCase) == true;

    /// <summary>The lines that fill a window of this size.</summary>
    public static string[] Render(TopPicture picture, int width, int height, bool unicode, bool colors)
    {
        using var text = new StringWriter();
        IAnsiConsole console = AnsiConsole.Create(new AnsiConsoleSettings
        {
            Out = new AnsiConsoleOutput(text),
            Ansi = colors ? AnsiSupport.Yes : AnsiSupport.No,
            ColorSystem = colors ? ColorSystemSupport.Standard : ColorSystemSupport.NoColors,
            Enrichment = new ProfileEnrichment { UseDefaultEnrichers = false },
        });
        // A narrower window cuts the lines.
        console.Profile.Width = Math.Max(width, 48);
        console.Profile.Capabilities.Unicode = unicode;
        console.Write(picture.Draw(console.Profile.Width, height, unicode));
        return [.. text.ToString().TrimEnd().Split('\n').Take(height)];
    }

    /// <summary>Draws the picture, and again whenever the window changes, and watches the keys meanwhile.</summary>
    public static async Task ShowAsync(TopPicture picture, Task until, Action quit)
    {
        for ((int Width, int Height) drawn = default; !until.IsCompleted;)
        {
            (int Width, int Height) size =
                Console.WindowWidth > 0 ? (Console.WindowWidth, Console.WindowHeight) : (80, 24);
            if (size != drawn)
            {
                string[] lines = Render(picture, size.Width, size.Height, HasUnicode,
                    colors: Environment.GetEnvironmentVariable("NO_COLOR") is null or "");
                Paint(string.Concat(Enumerable.Range(0, size.Height)
                    .Select(row => $"\e[{row + 1}H\e[2K{lines.ElementAtOrDefault(row)}")));
                drawn = size;
            }
            while (Console.KeyAvailable)
            {
                if (Console.ReadKey(intercept: true).Key is ConsoleKey.Q or ConsoleKey.Escape)
                    quit();
            }
            await Task.WhenAny(until, Task.Delay(KeyPeriod));
        }
    }

    public void Dispose()
    {
        Paint(Leave);
        _suspension.Dispose();
    }

    // In one write, so that no half frame shows.
    private static void Paint(string text)
    {
        using Stream output = Console.OpenStandardOutput();
        output.Write(Console.OutputEncoding.GetBytes(text));
    }
}

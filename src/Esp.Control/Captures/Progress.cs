namespace Esp.Control;

/// <summary>Tells on standard error how far a long job has come. A short one says nothing.</summary>
internal sealed class Progress(Stream input) : IDisposable
{
    // A terminal gets one line that is rewritten; a log gets few lines.
    private readonly bool _rewrites = !Console.IsErrorRedirected;
    private long _due = Environment.TickCount64 + 1000;
    private bool _shown;

    public void Show(long frames)
    {
        if (Environment.TickCount64 < _due)
            return;
        _due = Environment.TickCount64 + (_rewrites ? 250 : 5000);
        string share = input.CanSeek ? $"{100 * input.Position / Math.Max(1, input.Length)} %, " : "";
        string line = $"esp: {share}{Terminal.Counted(frames, "frame")}";
        Draw(_rewrites ? $"\r{line}" : $"{line}\n");
        _shown = true;
    }

    public void Dispose()
    {
        if (_shown && _rewrites)
            Draw("\r\e[K");
    }

    /// <summary>The console's writer would escape the control characters, which here are meant.</summary>
    private static void Draw(string text)
    {
        using Stream errors = Console.OpenStandardError();
        errors.Write(System.Text.Encoding.UTF8.GetBytes(text));
    }
}

namespace Esp.Control;

/// <summary>
/// Remembers this node's lease in the state directory, so that after a crash it need not wait for that lease to end.
/// If the file is lost or cannot be written, it waits.
/// </summary>
internal sealed class LastSession(string directory)
{
    private readonly string _path = Path.Combine(directory, "cluster-session");

    public bool Is(long session) => Try(() => File.ReadAllText(_path) == TextOf(session));

    public void Set(long session) => Try(() =>
    {
        using FileStream file = PrivateFile.Open(_path, FileMode.Create);
        file.Write(System.Text.Encoding.ASCII.GetBytes(TextOf(session)));
        return true;
    });

    private static string TextOf(long session) => $"1 {session:x16}\n";

    private static bool Try(Func<bool> step)
    {
        try
        {
            return step();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return false;
        }
    }
}

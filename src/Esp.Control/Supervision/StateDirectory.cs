namespace Esp.Control;

/// <summary>The state directory, held by this process alone until disposed.</summary>
internal sealed class StateDirectory : IDisposable
{
    private const int WouldBlock = 11;
    private readonly FileStream _lock;

    private StateDirectory(string path)
    {
        Directory.CreateDirectory(path, UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
        try
        {
            // FileShare.None is an flock, which the kernel releases however the process ends.
            _lock = PrivateFile.Open(Path.Combine(path, "control.lock"), FileMode.OpenOrCreate, FileShare.None);
        }
        catch (IOException error) when (error.HResult == WouldBlock)
        {
            throw new FailureException($"another esp run is using the state directory {path}");
        }
        DataplaneSocket = new SocketPath(Path.Combine(path, "dataplane.sock"));
    }

    public SocketPath DataplaneSocket { get; }

    public static StateDirectory Take(string path) =>
        FailureException.Guard($"stateDirectory: cannot use {path}", () => new StateDirectory(path));

    /// <summary>Makes the names in a folder outlast a power cut.</summary>
    public static void Sync(string folder) => FailureException.Guard($"cannot write {folder}", () =>
    {
        Core.Libc.SyncDirectory(folder);
        return folder;
    });

    public void Dispose()
    {
        DataplaneSocket.Dispose();
        _lock.Dispose();
    }
}

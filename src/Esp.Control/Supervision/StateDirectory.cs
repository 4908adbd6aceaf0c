using System.Net.Sockets;

namespace Esp.Control;

/// <summary>The state directory, held by this process alone until disposed.</summary>
internal sealed class StateDirectory : IDisposable
{
    private const int WouldBlock = 11;
    private const UnixFileMode Mode = PrivateFile.Mode | UnixFileMode.UserExecute;
    private const string LockName = "control.lock";
    private readonly FileStream _lock;

    private StateDirectory(string path)
    {
        Directory.CreateDirectory(path, Mode);
        DataplaneSocket = new SocketPath(Path.Combine(path, "dataplane.sock"));
        if (Environment.IsPrivilegedProcess && ServiceUser.Owns(Path.Combine(path, ".")))
            TakeFromService(path);
        if (Environment.IsPrivilegedProcess && new DirectoryInfo(path).EnumerateFileSystemInfos()
            .FirstOrDefault(file => file.LinkTarget is not null && ServiceUser.Owns(file.FullName)) is { } link)
        {
            throw new IOException($"the link {link.Name} belongs to the user esp, so root will not follow it");
        }
        try
        {
            // FileShare.None is an flock, which the kernel releases however the process ends.
            _lock = PrivateFile.Open(Path.Combine(path, LockName), FileMode.OpenOrCreate, FileShare.None);
        }
        catch (IOException error) when (error.HResult == WouldBlock)
        {
            throw new FailureException($"another esp run is using the state directory {path}");
        }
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

    /// <summary>
    /// Root must not write where the service's user can lay links, nor leave files that the service cannot open. So
    /// the directory becomes root's, and systemd, which sees that, gives all of it back at the next start.
    /// </summary>
    private void TakeFromService(string path)
    {
        using (Socket? dataplane = DataplaneSocket.TryConnect())
        {
            if (dataplane is not null || IsLocked(Path.Combine(path, LockName)))
                throw new IOException("the service is using it; first run: systemctl stop esp esp-dataplane");
        }
        ServiceUser.GiveToRoot(path);
        File.SetUnixFileMode(path, Mode);
    }

    private static bool IsLocked(string file)
    {
        try
        {
            if (FileStatus.Of(file) is { IsRegular: true })
                File.OpenHandle(file, share: FileShare.None).Dispose();
            return false;
        }
        catch (IOException error) when (error.HResult == WouldBlock)
        {
            return true;
        }
    }
}

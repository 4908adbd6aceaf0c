using System.Net.Sockets;
using Microsoft.Win32.SafeHandles;

namespace Esp.Control;

/// <summary>A listening Unix socket that only its owner and group can ever open.</summary>
internal sealed class ApiSocket : IDisposable
{
    private const UnixFileMode Mode = PrivateFile.Mode | UnixFileMode.GroupRead | UnixFileMode.GroupWrite;
    private readonly SocketPath _path;

    private ApiSocket(string path)
    {
        Directory.CreateDirectory(Path.GetDirectoryName(path)!);
        _path = new SocketPath(path);
        if (_path.IsSocket)
        {
            using Socket? live = _path.TryConnect();
            if (live is not null)
                throw new IOException("another program is listening there");
            File.Delete(path);
        }
        else if (Path.Exists(path))
        {
            throw new IOException("a file that is not a socket is in the way");
        }
        Socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);

        // Linux gives the file the socket's mode less the umask, which may have taken the group's rights.
        using (var handle = new SafeFileHandle(Socket.Handle, ownsHandle: false))
            File.SetUnixFileMode(handle, Mode);
        Socket.Bind(new UnixDomainSocketEndPoint(_path.Usable));
        File.SetUnixFileMode(path, Mode);
        Socket.Listen();
    }

    public Socket Socket { get; }

    public static ApiSocket Listen(string path) =>
        FailureException.Guard($"api.listen: cannot listen on {path}", () => new ApiSocket(path));

    /// <summary>Also removes the file, as .NET does for any socket that it has bound.</summary>
    public void Dispose()
    {
        Socket.Dispose();
        _path.Dispose();
    }
}

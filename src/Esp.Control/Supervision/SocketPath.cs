using System.ComponentModel;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Text;
using Microsoft.Win32.SafeHandles;

namespace Esp.Control;

/// <summary>
/// Where a Unix socket lies. Its address holds only 107 bytes, so a longer path goes by way of an open handle on its
/// folder, for as long as this object lives.
/// </summary>
internal sealed partial class SocketPath : IDisposable
{
    private const int MaxBytes = 107;
    private readonly SafeFileHandle? _folder;

    public SocketPath(string path)
    {
        Usable = path;
        if (Encoding.UTF8.GetByteCount(path) <= MaxBytes)
            return;
        const int PathOnlyAndCloseOnExec = 0x200000 | 0x80000;
        int descriptor = Open(Path.GetDirectoryName(path)!, PathOnlyAndCloseOnExec);
        if (descriptor < 0)
            throw new Win32Exception();
        _folder = new SafeFileHandle(descriptor, ownsHandle: true);
        Usable = $"/proc/{Environment.ProcessId}/fd/{descriptor}/{Path.GetFileName(path)}";
        if (Encoding.UTF8.GetByteCount(Usable) > MaxBytes)
            throw new IOException("the file name is too long for a socket");
    }

    /// <summary>Short enough for an address, and valid in child processes too.</summary>
    public string Usable { get; }

    /// <summary>Whether a socket file is there, as opposed to nothing or another kind of file.</summary>
    public bool IsSocket => FileStatus.Of(Usable) is { IsSocket: true };

    /// <summary>Null if nothing listens.</summary>
    public Socket? TryConnect()
    {
        var socket = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            socket.Connect(new UnixDomainSocketEndPoint(Usable));
            return socket;
        }
        catch (SocketException error)
        {
            socket.Dispose();
            if (error.SocketErrorCode is SocketError.ConnectionRefused or SocketError.AddressNotAvailable)
                return null;
            throw;
        }
    }

    public void Dispose() => _folder?.Dispose();

    [LibraryImport("libc", EntryPoint = "open", StringMarshalling = StringMarshalling.Utf8, SetLastError = true)]
    private static partial int Open(string path, int flags);
}

namespace Esp.Control;

/// <summary>Files that only their owner may read, and in its configuration's folder the service too.</summary>
internal static class PrivateFile
{
    public const UnixFileMode Mode = UnixFileMode.UserRead | UnixFileMode.UserWrite;

    /// <summary>The package gives this folder the service's group, which its files inherit.</summary>
    private const string ServiceFolder = "/etc/esp";

    /// <summary>Opens for unbuffered writing.</summary>
    public static FileStream Open(string path, FileMode mode, FileShare share = FileShare.Read)
    {
        var file = new FileStream(path, new FileStreamOptions
        {
            Mode = mode,
            Access = FileAccess.Write,
            Share = share,
            BufferSize = 0,
            UnixCreateMode = Mode,
        });
        if (mode == FileMode.CreateNew && IsForService(path))
            File.SetUnixFileMode(file.SafeFileHandle, Mode | UnixFileMode.GroupRead);
        return file;
    }

    private static bool IsForService(string path) => Path.GetDirectoryName(Path.GetFullPath(path)) == ServiceFolder
        && File.GetUnixFileMode(ServiceFolder).HasFlag(UnixFileMode.SetGroup);
}

namespace Esp.Control;

/// <summary>Files that only their owner may read.</summary>
internal static class PrivateFile
{
    public const UnixFileMode Mode = UnixFileMode.UserRead | UnixFileMode.UserWrite;

    /// <summary>Opens for unbuffered writing.</summary>
    public static FileStream Open(string path, FileMode mode, FileShare share = FileShare.Read) => new(path,
        new FileStreamOptions
        {
            Mode = mode,
            Access = FileAccess.Write,
            Share = share,
            BufferSize = 0,
            UnixCreateMode = Mode,
        });
}

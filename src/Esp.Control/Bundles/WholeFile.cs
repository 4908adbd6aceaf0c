using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>Files that are read and written in one piece, and may hold keys.</summary>
internal static class WholeFile
{
    public const UnixFileMode Public = PrivateFile.Mode | UnixFileMode.GroupRead | UnixFileMode.OtherRead;

    /// <summary>Reads a file or a pipe, parses it, and then wipes the bytes that were read.</summary>
    public static T Read<T>(string path, int maxBytes, Func<byte[], T> parse, string verb = "read") =>
        FailureException.Guard($"cannot {verb} {path}", () =>
        {
            byte[] bytes = ReadAtMost(path, maxBytes);
            try
            {
                return parse(bytes);
            }
            finally
            {
                CryptographicOperations.ZeroMemory(bytes);
            }
        });

    /// <summary>All or nothing: the file appears under its name only when it is whole and on the disk.</summary>
    public static void Write(string path, byte[] bytes, bool replace = true, UnixFileMode mode = PrivateFile.Mode) =>
        FailureException.Guard($"cannot write {path}", () =>
        {
            RefuseDirectory(path);

            // A rename would put a file in the place of the device or pipe.
            if (IsStandardOutput(path) || FileStatus.Of(path) is { IsRegular: false })
            {
                using Stream stream =
                    IsStandardOutput(path) ? Console.OpenStandardOutput() : PrivateFile.Open(path, FileMode.Open);
                stream.Write(bytes);
            }
            else
            {
                WriteAndRename(Target(path), bytes, replace, mode);
            }
            return path;
        });

    public static bool IsStandardOutput(string path) =>
        FileStatus.Of(path) is { } file && file == FileStatus.Of("/dev/stdout") && file != FileStatus.Of("/dev/null");

    /// <summary>Guards against a slip that would destroy a password or a key.</summary>
    public static void RefuseToReplace(string output, IEnumerable<string> inputs)
    {
        if (FileStatus.Of(output) is { IsRegular: true } old && inputs.Any(path => FileStatus.Of(path) == old))
            throw new FailureException($"{output} is one of the input files; name another for the output");
    }

    private static void RefuseDirectory(string path)
    {
        if (Directory.Exists(path))
            throw new IOException("it is a directory");
    }

    private static string Target(string path) =>
        (File.Exists(path) ? new FileInfo(path).ResolveLinkTarget(returnFinalTarget: true)?.FullName : null) ?? path;

    private static byte[] ReadAtMost(string path, int maxBytes)
    {
        RefuseDirectory(path);
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, bufferSize: 0);
        long length = file.CanSeek ? file.Length : 0;
        byte[] buffer = length <= maxBytes ? new byte[Math.Max(length, 4096) + 1] : throw TooLarge();
        int filled = 0;
        for (int read; (read = file.Read(buffer.AsSpan(filled))) > 0;)
        {
            filled += read;
            if (filled > maxBytes)
                throw TooLarge();
            if (filled == buffer.Length)
                buffer = Resized(buffer, (int)Math.Min(2L * filled, maxBytes + 1));
        }
        return Resized(buffer, filled);

        InvalidDataException TooLarge() =>
            new($"it is larger than {(maxBytes < 1 << 20 ? $"{maxBytes >> 10} KiB" : $"{maxBytes >> 20} MiB")}");
    }

    private static byte[] Resized(byte[] old, int length)
    {
        byte[] resized = new byte[length];
        old.AsSpan(0, Math.Min(old.Length, length)).CopyTo(resized);
        CryptographicOperations.ZeroMemory(old);
        return resized;
    }

    private static void WriteAndRename(string path, byte[] bytes, bool replace, UnixFileMode mode)
    {
        string draft = Path.Join(Path.GetDirectoryName(path), $".esp-{RandomNumberGenerator.GetHexString(16)}");
        FileStream file = PrivateFile.Open(draft, FileMode.CreateNew);
        try
        {
            using (file)
            {
                file.Write(bytes);
                if (mode != PrivateFile.Mode)
                    File.SetUnixFileMode(file.SafeFileHandle, mode);
                file.Flush(flushToDisk: true);
            }
            File.Move(draft, path, replace);
        }
        finally
        {
            File.Delete(draft);
        }
    }
}

using System.ComponentModel;
using System.Runtime.InteropServices;
using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>A file that a service reads by virtue of its owner or group, and that an administrator rewrites.</summary>
internal static partial class OwnedFile
{
    /// <summary>All or nothing. The owner, group and mode stay, and so does a symbolic link to it.</summary>
    public static void Replace(string path, byte[] bytes) => FailureException.Guard($"cannot write {path}", () =>
    {
        string target = new FileInfo(path).ResolveLinkTarget(returnFinalTarget: true)?.FullName ?? path;
        string draft = Path.Join(Path.GetDirectoryName(target), $".esp-{RandomNumberGenerator.GetHexString(16)}");
        FileStream file = PrivateFile.Open(draft, FileMode.CreateNew);
        try
        {
            using (file)
            {
                file.Write(bytes);
                CopyOwner(target, file.SafeFileHandle);
                File.SetUnixFileMode(file.SafeFileHandle, File.GetUnixFileMode(target));
                file.Flush(flushToDisk: true);
            }
            File.Move(draft, target, overwrite: true);
        }
        finally
        {
            File.Delete(draft);
        }
        return path;
    });

    private static void CopyOwner(string from, SafeHandle to)
    {
        const int CurrentDirectory = -100, UserAndGroup = 0x18, UserAt = 20, GroupAt = 24;
        Span<byte> status = stackalloc byte[256];
        if (FileStatus.Statx(CurrentDirectory, from, 0, UserAndGroup, status) != 0)
            throw new FileNotFoundException();
        if (ChangeOwner(to, BitConverter.ToUInt32(status[UserAt..]), BitConverter.ToUInt32(status[GroupAt..])) != 0)
            throw new Win32Exception();
    }

    [LibraryImport("libc", EntryPoint = "fchown", SetLastError = true)]
    private static partial int ChangeOwner(SafeHandle file, uint user, uint group);
}

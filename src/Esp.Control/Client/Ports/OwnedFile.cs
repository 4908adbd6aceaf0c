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
        (uint user, uint group) = FileStatus.OwnerOf(from) ?? throw new FileNotFoundException();
        if (ChangeOwner(to, user, group) != 0)
            throw new Win32Exception();
    }

    [LibraryImport("libc", EntryPoint = "fchown", SetLastError = true)]
    private static partial int ChangeOwner(SafeHandle file, uint user, uint group);
}

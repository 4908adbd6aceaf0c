using System.ComponentModel;
using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>The user whom the packaged units run as.</summary>
internal static unsafe partial class ServiceUser
{
    /// <summary>Of a link, the link itself counts. False where there is no such user.</summary>
    public static bool Owns(string path)
    {
        const int IdInUser = 16;
        byte* user = FindUser("esp");
        return user != null && FileStatus.OwnerOf(path, followsLinks: false)?.User == *(uint*)(user + IdInUser);
    }

    public static void GiveToRoot(string path)
    {
        if (ChangeOwner(path, 0, 0) != 0)
            throw new Win32Exception();
    }

    [LibraryImport("libc", EntryPoint = "getpwnam", StringMarshalling = StringMarshalling.Utf8)]
    private static partial byte* FindUser(string name);

    [LibraryImport("libc", EntryPoint = "chown", StringMarshalling = StringMarshalling.Utf8, SetLastError = true)]
    private static partial int ChangeOwner(string path, uint user, uint group);
}

using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>What .NET does not tell about a file: its kind, its identity and its owner.</summary>
internal readonly partial record struct FileStatus(int Type, ulong Device, ulong Inode)
{
    // struct statx has one layout on every architecture.
    private const int CurrentDirectory = -100, StatusBytes = 256;

    public bool IsSocket => Type == 0xC;

    public bool IsRegular => Type == 0x8;

    /// <summary>Follows links. Null if there is no such file.</summary>
    public static FileStatus? Of(string path)
    {
        const int TypeAndInode = 0x101, ModeAt = 28, InodeAt = 32, DeviceAt = 136;
        Span<byte> status = stackalloc byte[StatusBytes];
        return Statx(CurrentDirectory, path, 0, TypeAndInode, status) != 0 ? null : new FileStatus(
            BitConverter.ToUInt16(status[ModeAt..]) >> 12,
            BitConverter.ToUInt64(status[DeviceAt..]), BitConverter.ToUInt64(status[InodeAt..]));
    }

    /// <summary>Null if there is no such file.</summary>
    public static (uint User, uint Group)? OwnerOf(string path, bool followsLinks = true)
    {
        const int NoFollow = 0x100, UserAndGroup = 0x18, UserAt = 20, GroupAt = 24;
        Span<byte> status = stackalloc byte[StatusBytes];
        return Statx(CurrentDirectory, path, followsLinks ? 0 : NoFollow, UserAndGroup, status) != 0 ? null
            : (BitConverter.ToUInt32(status[UserAt..]), BitConverter.ToUInt32(status[GroupAt..]));
    }

    [LibraryImport("libc", EntryPoint = "statx", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Statx(int folder, string path, int flags, uint wanted, Span<byte> status);
}

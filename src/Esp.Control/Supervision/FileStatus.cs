using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>What .NET does not tell about a file: its kind and its identity.</summary>
internal readonly partial record struct FileStatus(int Type, ulong Device, ulong Inode)
{
    public bool IsSocket => Type == 0xC;

    public bool IsRegular => Type == 0x8;

    /// <summary>Follows links. Null if there is no such file.</summary>
    public static FileStatus? Of(string path)
    {
        // struct statx has one layout on every architecture.
        const int CurrentDirectory = -100, TypeAndInode = 0x101, ModeAt = 28, InodeAt = 32, DeviceAt = 136;
        Span<byte> status = stackalloc byte[256];
        return Statx(CurrentDirectory, path, 0, TypeAndInode, status) != 0 ? null : new FileStatus(
            BitConverter.ToUInt16(status[ModeAt..]) >> 12,
            BitConverter.ToUInt64(status[DeviceAt..]), BitConverter.ToUInt64(status[InodeAt..]));
    }

    [LibraryImport("libc", EntryPoint = "statx", StringMarshalling = StringMarshalling.Utf8)]
    public static partial int Statx(int folder, string path, int flags, uint wanted, Span<byte> status);
}

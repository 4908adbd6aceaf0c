using Microsoft.Win32.SafeHandles;

[module: SkipLocalsInit]

namespace Esp.Core;

/// <summary>The system calls that .NET does not offer, or offers only through OpenSSL.</summary>
internal static unsafe partial class Libc
{
    public const int Page = 4096, HugePage = 2 << 20;

    /// <summary>Zeroed memory that no core dump holds, on transparent huge pages where the system has them.</summary>
    /// <returns>Null if there is none.</returns>
    public static byte* Map(nuint size)
    {
        const int ReadWrite = 3, PrivateAnonymous = 0x22, AdviseHugePages = 14, AdviseDontDump = 16;
        size = WholePages(size);

        // Small mappings are not aligned, so that the kernel can join them: a process may have only so many.
        nuint slack = size < HugePage ? 0u : HugePage;
        byte* mapped = mmap(null, size + slack, ReadWrite, PrivateAnonymous, -1, 0);
        if (mapped == (byte*)-1)
            return null;
        nuint lead = slack == 0 ? 0 : (nuint)(-(nint)mapped & (HugePage - 1));
        if (lead > 0)
            _ = munmap(mapped, lead);
        if (slack > 0)
            _ = munmap(mapped + lead + size, slack - lead);
        _ = madvise(mapped + lead, size, AdviseHugePages);
        _ = madvise(mapped + lead, size, AdviseDontDump);
        return mapped + lead;
    }

    /// <summary>The size may exceed the file's.</summary>
    public static byte* MapFile(SafeFileHandle file, nuint size, bool isWritable)
    {
        const int SharedWithoutReserve = 0x4001, AdviseHugePages = 14;
        byte* mapped = mmap(null, size, isWritable ? 3 : 1, SharedWithoutReserve, (int)file.DangerousGetHandle(), 0);
        if (mapped == (byte*)-1)
            throw new IOException("cannot map the SAs' state into memory");
        _ = madvise(mapped, size, AdviseHugePages);
        return mapped;
    }

    /// <summary>Extends a file, and claims the room for it.</summary>
    public static bool TryAllocate(SafeFileHandle file, long offset, long length) =>
        posix_fallocate((int)file.DangerousGetHandle(), offset, length) == 0;

    /// <summary>Gives the room of a part of a file back. That part then reads as zeros.</summary>
    public static void PunchHole(SafeFileHandle file, long offset, long length)
    {
        const int PunchAndKeepSize = 3;
        _ = fallocate((int)file.DangerousGetHandle(), PunchAndKeepSize, offset, length);
    }

    /// <summary>Shortens a file, if the system lets it.</summary>
    public static void Cut(SafeFileHandle file, long length) => _ = ftruncate((int)file.DangerousGetHandle(), length);

    /// <summary>The first part of a file from an offset on that is no hole; an empty one if there is none.</summary>
    public static (long Start, long End) NextData(SafeFileHandle file, long offset)
    {
        const int SeekData = 3, SeekHole = 4;
        long start = lseek((int)file.DangerousGetHandle(), offset, SeekData);
        return start < 0 ? default : (start, lseek((int)file.DangerousGetHandle(), start, SeekHole));
    }

    /// <summary>The size of a file's file system, and the room left in it. Both are 0 if it has no limit.</summary>
    public static (long Size, long Free) RoomAround(SafeFileHandle file)
    {
        // struct statvfs starts with f_bsize, f_frsize, f_blocks, f_bfree and f_bavail, and has 112 bytes.
        long* facts = stackalloc long[14];
        return fstatvfs((int)file.DangerousGetHandle(), facts) == 0
            ? (facts[2] * facts[1], facts[4] * facts[1])
            : default;
    }

    /// <summary>Gives mapped pages back to the system. They read as zeros when they are next touched.</summary>
    public static void Discard(void* memory, nuint size)
    {
        const int AdviseDontNeed = 4;
        _ = madvise(memory, size, AdviseDontNeed);
    }

    public static void Unmap(void* memory, nuint size) => _ = munmap(memory, WholePages(size));

    /// <summary>From the kernel's cryptographic generator.</summary>
    public static ulong Random()
    {
        ulong value;
        while (getrandom(&value, sizeof(ulong), 0) != sizeof(ulong))
            Thread.Yield();
        return value;
    }

    /// <summary>Makes the names of a directory's files survive a power cut.</summary>
    public static void SyncDirectory(string path)
    {
        int directory = open(path, 0);
        bool synced = directory >= 0 && fsync(directory) == 0;
        _ = close(directory);
        if (!synced)
            throw new IOException($"cannot flush the directory {path}");
    }

    private static nuint WholePages(nuint size) => (size + Page - 1) & ~(nuint)(Page - 1);

    [LibraryImport("libc")]
    private static partial byte* mmap(void* address, nuint size, int protection, int flags, int file, long offset);

    [LibraryImport("libc")]
    private static partial int munmap(void* address, nuint size);

    [LibraryImport("libc")]
    private static partial int madvise(void* address, nuint size, int advice);

    [LibraryImport("libc")]
    private static partial int posix_fallocate(int file, long offset, long length);

    [LibraryImport("libc")]
    private static partial int fallocate(int file, int mode, long offset, long length);

    [LibraryImport("libc")]
    private static partial int ftruncate(int file, long length);

    [LibraryImport("libc")]
    private static partial long lseek(int file, long offset, int whence);

    [LibraryImport("libc")]
    private static partial int fstatvfs(int file, long* facts);

    [LibraryImport("libc")]
    private static partial nint getrandom(void* buffer, nuint size, uint flags);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int open(string path, int flags);

    [LibraryImport("libc")]
    private static partial int fsync(int file);

    [LibraryImport("libc")]
    private static partial int close(int file);
}

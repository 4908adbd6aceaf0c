using Microsoft.Win32.SafeHandles;

[module: SkipLocalsInit]

namespace Esp.Core;

/// <summary>The system calls that .NET does not offer, or offers only through OpenSSL.</summary>
internal static unsafe partial class Libc
{
    private const int HugePage = 2 << 20;

    /// <summary>Zeroed memory that no core dump holds, on transparent huge pages where the system has them.</summary>
    /// <returns>Null if there is none.</returns>
    public static byte* Map(nuint size)
    {
        const int ReadWrite = 3, PrivateAnonymous = 0x22, AdviseHugePages = 14, AdviseDontDump = 16;
        size = WholePages(size);
        byte* mapped = mmap(null, size + HugePage, ReadWrite, PrivateAnonymous, -1, 0);
        if (mapped == (byte*)-1)
            return null;
        nuint lead = (nuint)(-(nint)mapped & (HugePage - 1));
        if (lead > 0)
            _ = munmap(mapped, lead);
        _ = munmap(mapped + lead + size, HugePage - lead);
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

    private static nuint WholePages(nuint size) => (size + 4095) & ~(nuint)4095;

    [LibraryImport("libc")]
    private static partial byte* mmap(void* address, nuint size, int protection, int flags, int file, long offset);

    [LibraryImport("libc")]
    private static partial int munmap(void* address, nuint size);

    [LibraryImport("libc")]
    private static partial int madvise(void* address, nuint size, int advice);

    [LibraryImport("libc")]
    private static partial int posix_fallocate(int file, long offset, long length);

    [LibraryImport("libc")]
    private static partial nint getrandom(void* buffer, nuint size, uint flags);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int open(string path, int flags);

    [LibraryImport("libc")]
    private static partial int fsync(int file);

    [LibraryImport("libc")]
    private static partial int close(int file);
}

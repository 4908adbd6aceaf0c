using System.Runtime.InteropServices;

namespace Esp.Crypto.Tests;

/// <summary>Memory between two pages that fault when touched.</summary>
internal sealed unsafe partial class GuardedMemory : IDisposable
{
    private const int Page = 4096, ReadWrite = 3, PrivateAnonymous = 0x22;
    private readonly int _size;

    public GuardedMemory(int atLeast)
    {
        _size = (atLeast + Page - 1) & -Page;
        byte* mapping = mmap(null, (nuint)(_size + (2 * Page)), 0, PrivateAnonymous, -1, 0);
        Start = mapping + Page;
        Assert.Equal(0, mprotect(Start, (nuint)_size, ReadWrite));
    }

    public byte* Start { get; }

    public byte* End => Start + _size;

    public void Dispose() => Assert.Equal(0, munmap(Start - Page, (nuint)(_size + (2 * Page))));

    [LibraryImport("libc")]
    private static partial byte* mmap(byte* address, nuint size, int protection, int flags, int file, long offset);

    [LibraryImport("libc")]
    private static partial int mprotect(byte* address, nuint size, int protection);

    [LibraryImport("libc")]
    private static partial int munmap(byte* address, nuint size);
}

using System.Numerics;
using System.Text;
using Microsoft.Win32.SafeHandles;

namespace Esp.Core;

/// <summary>
/// A file in shared memory that holds the very counters and windows that workers use, so that they outlast the process
/// exactly, at no cost to a packet. A mapped file on a disk would make workers wait for the file system. It holds no
/// key.
/// </summary>
internal sealed unsafe class LiveStates : IDisposable
{
    private const string Prefix = "esp-state-";
    private const int HeaderSize = Libc.Page;

    /// <summary>
    /// "esp-win", then the version of this layout and of <see cref="SaState"/>. In version 1 each block follows the
    /// last, and version 2 may have zeros and holes between them.
    /// </summary>
    private const ulong PackedMagic = 0x01_6E69_772D_7073_65, SparseMagic = 0x02_6E69_772D_7073_65;

    private readonly SafeFileHandle _file;
    private readonly byte* _memory;
    private readonly nuint _mapped;
    private readonly SparseBlocks _blocks;

    private LiveStates(string path, SafeFileHandle file, long mapped, bool isWritable)
    {
        (Path, _file, _mapped) = (path, file, (nuint)mapped);
        _memory = Libc.MapFile(file, _mapped, isWritable);
        _blocks = new(file, HeaderSize);
    }

    public string Path { get; }

    public long BytesInUse { get; private set; }

    public static string PathOf(string folder, RunId run) => System.IO.Path.Combine(folder, $"{Prefix}{run.Name:x16}");

    /// <summary>Null if there is no room. The lock on it lasts as long as the process.</summary>
    public static LiveStates? TryCreate(string folder, RunId run, string stateDirectory)
    {
        string path = PathOf(folder, run);
        SafeFileHandle file = File.OpenHandle(path, FileMode.CreateNew, FileAccess.ReadWrite, FileShare.None);
        if (!Libc.TryAllocate(file, 0, HeaderSize))
        {
            file.Dispose();
            File.Delete(path);
            return null;
        }
        LiveStates states = new(path, file, SparseBlocks.MaxLength, isWritable: true);
        *(Header*)states._memory = new(SparseMagic, run.Secret, 0);
        Encoding.UTF8.GetBytes(System.IO.Path.GetFullPath(stateDirectory), states.Owner);
        return states;
    }

    /// <summary>
    /// Null unless the file is there, is no running gateway's, was made by the given run, and if a copy is intact.
    /// </summary>
    public static LiveStates? TryOpen(string path, RunId run, bool isCopy = false)
    {
        LiveStates? states = TryOpen(path);
        var header = (Header*)(states is null ? null : states._memory);
        if (states is null || (header->Magic is PackedMagic or SparseMagic && header->Secret == run.Secret && (!isCopy
            || header->Checksum == ~Checksum(uint.MaxValue, states._memory + HeaderSize, states.Length - HeaderSize))))
            return states;
        states.Dispose();
        return null;
    }

    /// <summary>Removes the files of crashed gateways whose state directories have gone, or moved on.</summary>
    /// <param name="folder">Holds the files.</param>
    /// <param name="ownDirectory">The caller's state directory, whose failed starts may have left files too.</param>
    public static void RemoveOrphans(string folder, string? ownDirectory = null)
    {
        foreach (string path in Directory.EnumerateFiles(folder, Prefix + "*"))
        {
            using LiveStates? states = TryOpen(path);
            try
            {
                if (states is null)
                    continue;

                // Another gateway's file is left alone for a minute, in case that gateway is starting.
                string owner = Encoding.UTF8.GetString(states.Owner.TrimEnd((byte)0));
                if ((owner == ownDirectory || File.GetLastWriteTimeUtc(path) < DateTime.UtcNow.AddMinutes(-1))
                    && StateRecords.TryReadRun(owner)?.Secret != ((Header*)states._memory)->Secret)
                    File.Delete(path);
            }
            catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
            {
                // Then it is somebody else's.
            }
        }
    }

    /// <summary>The blocks in use, as addresses. It reads no hole, since that would take room.</summary>
    public IEnumerable<nint> Labels()
    {
        for (long at = HeaderSize, end = at, length = Length; at < length;)
        {
            if (at >= end)
            {
                (at, end) = Libc.NextData(_file, at);
                if (at >= end)
                    break;
            }
            (nint label, int size, bool isInUse) = BlockAt(at, length);
            if (isInUse)
                yield return label;
            at += size;
        }
    }

    /// <summary>A zeroed state with room for a window, under a label that has only its size.</summary>
    /// <returns>Null if shared memory is too full for this purpose.</returns>
    public StateLabel* TryAllocate(int windowBytes, RoomUse use)
    {
        int size = StateLabel.SizeWith(windowBytes);
        if (_blocks.TryTake(size, use) is not long at)
            return null;
        var label = (StateLabel*)(_memory + at);
        Volatile.Write(ref label->Size, size);
        BytesInUse += size;
        return label;
    }

    public void Free(StateLabel* label)
    {
        // The size goes last, so that after a crash no part of a window can be taken for a label.
        int size = label->Size;
        label->Identity = 0;
        Wire.Clear((byte*)label->State, size - sizeof(StateLabel));
        *label = new() { Size = size };
        Volatile.Write(ref label->Size, 0);
        _blocks.Release((byte*)label - _memory, size);
        BytesInUse -= size;
    }

    /// <summary>
    /// Writes a copy of the blocks in use, which <see cref="TryOpen(string, RunId, bool)"/> takes like the original.
    /// </summary>
    public void CopyTo(string path)
    {
        try
        {
            using (FileStream copy = new(path + ".new", FileMode.Create, FileAccess.Write, FileShare.Read, 256 << 10))
            {
                copy.Write(new ReadOnlySpan<byte>(_memory, HeaderSize));
                uint crc = uint.MaxValue;
                foreach (nint label in Labels())
                {
                    copy.Write(new ReadOnlySpan<byte>((void*)label, ((StateLabel*)label)->Size));
                    crc = Checksum(crc, (byte*)label, ((StateLabel*)label)->Size);
                }
                Header header = new(PackedMagic, ((Header*)_memory)->Secret, ~crc);
                copy.Position = 0;
                copy.Write(new ReadOnlySpan<byte>(&header, sizeof(Header)));
                copy.Flush(flushToDisk: true);
            }
            File.Move(path + ".new", path, overwrite: true);
        }
        finally
        {
            File.Delete(path + ".new");
        }
    }

    public void Dispose()
    {
        if (!_file.IsClosed)
            Libc.Unmap(_memory, _mapped);
        _file.Dispose();
        _blocks.Dispose();
    }

    private long Length => RandomAccess.GetLength(_file);

    /// <summary>The state directory that the file belongs to.</summary>
    private Span<byte> Owner => new(_memory + sizeof(Header), HeaderSize - sizeof(Header));

    private static LiveStates? TryOpen(string path)
    {
        SafeFileHandle? file = null;
        try
        {
            // Anyone may make a file here, and opening a pipe would never return; only a regular file has a length.
            if (new FileInfo(path) is not { Exists: true, LinkTarget: null, Length: >= HeaderSize })
                return null;
            file = File.OpenHandle(path);
            return new(path, file, RandomAccess.GetLength(file), isWritable: false);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            file?.Dispose();
            return null;
        }
    }

    private static uint Checksum(uint crc, byte* bytes, long length)
    {
        for (long at = 0; at + sizeof(ulong) <= length; at += sizeof(ulong))
            crc = BitOperations.Crc32C(crc, *(ulong*)(bytes + at));
        return crc;
    }

    /// <summary>Where no block starts, the size is that of a label: the step to the next possible start.</summary>
    private (nint Label, int Size, bool IsInUse) BlockAt(long at, long length)
    {
        var label = (StateLabel*)(_memory + at);
        return at + sizeof(StateLabel) <= length && label->Size >= StateLabel.SizeWith(0) && at + label->Size <= length
            ? ((nint)label, label->Size, label->Identity != 0)
            : (0, sizeof(StateLabel), false);
    }

    /// <summary>Only a copy has a checksum, which covers its blocks.</summary>
    private readonly record struct Header(ulong Magic, ulong Secret, uint Checksum);
}

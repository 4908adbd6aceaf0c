using System.Numerics;
using System.Text;
using Microsoft.Win32.SafeHandles;

namespace Esp.Core;

/// <summary>Precedes each <see cref="SaState"/> in a file of live states.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal unsafe struct StateLabel
{
    /// <summary>0 in a free block.</summary>
    public UInt128 Identity;

    /// <summary>Of the block, this label included; 0 after the last block.</summary>
    public int Size;

    /// <summary>Its place in the <see cref="StateRecords"/>.</summary>
    public int Record;

    /// <summary>Outbound: where the counter stood at the last checkpoint.</summary>
    public ulong SentBefore;
    public StateLabel* NextFree;
    public bool IsOutbound;

    public SaState* State => (SaState*)((StateLabel*)Unsafe.AsPointer(ref this) + 1);

    public static StateLabel* Of(SaState* state) => (StateLabel*)state - 1;
}

/// <summary>
/// A file in shared memory that holds the very counters and windows that workers use, so that they outlast the process
/// exactly, at no cost to a packet. A mapped file on a disk would make workers wait for the file system. It holds no
/// key.
/// </summary>
internal sealed unsafe class LiveStates : IDisposable
{
    private const string Prefix = "esp-state-";
    private const int HeaderSize = 4096, SlabSize = 64 << 10, GrowthStep = 256 << 10;
    private const long MaxSize = 64L << 30;

    /// <summary>"esp-win", then the version of this layout and of <see cref="SaState"/>.</summary>
    private const ulong Magic = 0x01_6E69_772D_7073_65;

    private readonly SafeFileHandle _file;
    private readonly byte* _memory;
    private readonly nuint _mapped;

    /// <summary>By the power of two in their size: each window's slots are one.</summary>
    private readonly nint[] _freeLists = new nint[32];
    private long _length;
    private long _used = HeaderSize;

    private LiveStates(string path, SafeFileHandle file, long mapped, bool isWritable)
    {
        (Path, _file, _mapped) = (path, file, (nuint)mapped);
        _memory = Libc.MapFile(file, _mapped, isWritable);
        _length = RandomAccess.GetLength(file);
    }

    public string Path { get; }

    public long BytesInUse { get; private set; }

    public static string PathOf(string folder, RunId run) => System.IO.Path.Combine(folder, $"{Prefix}{run.Name:x16}");

    /// <summary>The lock on it lasts as long as the process.</summary>
    public static LiveStates Create(string folder, RunId run, string stateDirectory)
    {
        string path = PathOf(folder, run);
        LiveStates states = new(path, File.OpenHandle(path, FileMode.CreateNew, FileAccess.ReadWrite, FileShare.None),
            MaxSize, isWritable: true);
        states.MakeRoom(0);
        *(Header*)states._memory = new(Magic, run.Secret, 0);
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
        if (states is null || (header->Magic == Magic && header->Secret == run.Secret
            && (!isCopy || header->Checksum == states.ChecksumUpTo(states._length))))
            return states;
        states.Dispose();
        return null;
    }

    /// <summary>Removes the files of crashed gateways whose state directories have gone, or moved on.</summary>
    public static void RemoveOrphans(string folder)
    {
        foreach (string path in Directory.EnumerateFiles(folder, Prefix + "*"))
        {
            // A file that has just been made may not be locked yet.
            using LiveStates? states = File.GetLastWriteTimeUtc(path) < DateTime.UtcNow.AddMinutes(-1)
                ? TryOpen(path)
                : null;
            try
            {
                if (states is null)
                    continue;
                RunId? owner = StateRecords.TryReadRun(Encoding.UTF8.GetString(states.Owner.TrimEnd((byte)0)));
                if (owner?.Secret != ((Header*)states._memory)->Secret)
                    File.Delete(path);
            }
            catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
            {
                // Then it is somebody else's.
            }
        }
    }

    /// <summary>The blocks in use, as addresses.</summary>
    public IEnumerable<nint> Labels()
    {
        for (long at = HeaderSize; LabelAt(at) is not 0 and nint label; at += SizeAt(label))
        {
            if (IsInUse(label))
                yield return label;
        }
    }

    /// <summary>A zeroed state with room for a window, under a label that has only its size.</summary>
    /// <exception cref="IOException">Shared memory is full.</exception>
    public StateLabel* Allocate(int windowBytes)
    {
        int size = sizeof(StateLabel) + sizeof(SaState) + ((windowBytes + 63) & -64);
        if (FreeList(size) == 0)
            AddBlocks(size);
        var label = (StateLabel*)FreeList(size);
        FreeList(size) = (nint)label->NextFree;
        BytesInUse += size;
        return label;
    }

    public void Free(StateLabel* label)
    {
        label->Identity = 0;
        Wire.Clear((byte*)label->State, label->Size - sizeof(StateLabel));
        label->NextFree = (StateLabel*)FreeList(label->Size);
        FreeList(label->Size) = (nint)label;
        BytesInUse -= label->Size;
    }

    /// <summary>Writes a copy that <see cref="TryOpen(string, RunId, bool)"/> takes like the original.</summary>
    public void CopyTo(string path)
    {
        *(Header*)_memory = *(Header*)_memory with { Checksum = ChecksumUpTo(_used) };
        using (SafeFileHandle copy = File.OpenHandle(path + ".new", FileMode.Create, FileAccess.Write))
        {
            for (long at = 0; at < _used; at += GrowthStep)
                RandomAccess.Write(copy, new ReadOnlySpan<byte>(_memory + at, (int)Math.Min(GrowthStep, _used - at)),
                    at);
            RandomAccess.FlushToDisk(copy);
        }
        File.Move(path + ".new", path, overwrite: true);
    }

    public void Dispose()
    {
        if (!_file.IsClosed)
            Libc.Unmap(_memory, _mapped);
        _file.Dispose();
    }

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

    private static int SizeAt(nint label) => ((StateLabel*)label)->Size;

    private static bool IsInUse(nint label) => ((StateLabel*)label)->Identity != 0;

    private uint ChecksumUpTo(long end)
    {
        uint crc = uint.MaxValue;
        for (long at = HeaderSize; at + sizeof(ulong) <= end; at += sizeof(ulong))
            crc = BitOperations.Crc32C(crc, *(ulong*)(_memory + at));
        return ~crc;
    }

    private nint LabelAt(long at)
    {
        int smallest = sizeof(StateLabel) + sizeof(SaState);
        var label = (StateLabel*)(_memory + at);
        return at + smallest <= _length && label->Size >= smallest && at + label->Size <= _length ? (nint)label : 0;
    }

    /// <summary>Many of a size at once, so that the small outbound states lie on few pages.</summary>
    private void AddBlocks(int size)
    {
        int count = Math.Max(1, SlabSize / size);
        MakeRoom(count * size);
        for (int i = count - 1; i >= 0; i--)
        {
            var label = (StateLabel*)(_memory + _used + (i * size));
            label->Size = size;
            label->NextFree = (StateLabel*)FreeList(size);
            FreeList(size) = (nint)label;
        }
        _used += count * size;
    }

    private ref nint FreeList(int size) =>
        ref _freeLists[int.Log2(size - sizeof(StateLabel) - sizeof(SaState))];

    /// <summary>
    /// Pages are claimed now, because touching one that the system cannot give would kill the process.
    /// </summary>
    private void MakeRoom(int size)
    {
        if (_used + size <= _length)
            return;
        long length = _used + size + GrowthStep;
        if (length > MaxSize || !Libc.TryAllocate(_file, _length, length - _length))
            throw new IOException($"there is no room in {System.IO.Path.GetDirectoryName(Path)} for the SAs' state");
        _length = length;
    }

    /// <summary>Only a copy has a checksum, which covers its blocks.</summary>
    private readonly record struct Header(ulong Magic, ulong Secret, uint Checksum);
}

using System.Numerics;
using Microsoft.Win32.SafeHandles;

namespace Esp.Core;

/// <summary>
/// What must outlast a power cut of one SA. It never straddles a sector, so it is written whole or not at all.
/// </summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal struct StateRecord
{
    /// <summary>0 in a free record.</summary>
    public UInt128 Identity;

    /// <summary>Outbound, the last number that may be sent; inbound, the highest that has been accepted.</summary>
    public ulong Sequence;
    public ulong Packets, Bytes;
    public long CreatedUnixSeconds;

    /// <summary>When it was written. The SA is at least this old, whatever the clock says later.</summary>
    public long AgeSeconds;
    public uint Unused;
    public uint Checksum;
}

/// <summary>Names the run that wrote the records, and proves that a file of live states is that run's.</summary>
internal readonly record struct RunId(ulong Name, ulong Secret);

/// <summary>
/// The file of <see cref="StateRecord"/>s, and its image in memory. Records are rewritten in place, so that a full disk
/// does not stop an SA that exists. The first record's place holds the <see cref="Header"/>; all end in a CRC-32C.
/// </summary>
internal sealed unsafe class StateRecords(string directory) : IDisposable
{
    public const string FileName = "sa-state";
    public const int PageSize = 4096, PerPage = PageSize / 64;

    /// <summary>"esp-sas", then the format's version.</summary>
    private const ulong Magic = 0x01_7361_732D_7073_65;

    /// <summary>A file of up to so many records is not worth cutting.</summary>
    private const int KeptRecords = 16 * PerPage;

    private readonly NativeList<StateRecord> _records = new();
    private readonly NativeList<bool> _dirtyPages = new();
    private readonly NativeList<int> _free = new();
    private SafeFileHandle? _file;
    private RunId _run;
    private int _pagesOnDisk;

    public int Capacity => _records.Count;

    /// <summary>Whether less than a quarter of a large file is in use.</summary>
    public bool IsSparse => Capacity > KeptRecords && _free.Count > Capacity / 4 * 3;

    public StateRecord* this[int place] => _records.Items + place;

    /// <summary>Reads what the last run left; nothing if there is no file.</summary>
    /// <exception cref="IOException">The file is damaged.</exception>
    public static StateRecord[] Load(string directory, out RunId run)
    {
        string path = Path.Combine(directory, FileName);
        run = default;
        if (!File.Exists(path))
            return [];
        Span<StateRecord> records = MemoryMarshal.Cast<byte, StateRecord>(File.ReadAllBytes(path).AsSpan());
        Header header = records.IsEmpty ? default : Unsafe.BitCast<StateRecord, Header>(records[0]);
        bool isWhole = header.Magic == Magic && header.Pages > 0 && header.Pages <= records.Length / PerPage;
        records = records[..(isWhole ? header.Pages * PerPage : 0)];
        foreach (StateRecord record in records)
            isWhole &= record.Checksum == ChecksumOf(&record);
        if (!isWhole)
        {
            throw new IOException($"{path} is damaged, or comes from a later version of esp, so it is not known which"
                + " sequence numbers were used; see \"Damaged state\" in the manual");
        }
        run = header.Run;
        return records[1..].ToArray();
    }

    /// <summary>Null if the file cannot be read.</summary>
    public static RunId? TryReadRun(string directory)
    {
        Header header;
        try
        {
            using SafeFileHandle file = File.OpenHandle(Path.Combine(directory, FileName));
            return RandomAccess.Read(file, new Span<byte>(&header, sizeof(Header)), 0) == sizeof(Header)
                ? header.Run
                : null;
        }
        catch (Exception error) when (error is FileNotFoundException or DirectoryNotFoundException)
        {
            return null;
        }
    }

    /// <summary>The place of a free record.</summary>
    public int Take()
    {
        if (_free.Count == 0)
            Grow();
        return _free.Pop();
    }

    public void Release(int place)
    {
        Set(place, default);
        _free.Add(place);
    }

    public void Set(int place, in StateRecord record)
    {
        *this[place] = record;
        this[place]->Checksum = ChecksumOf(this[place]);
        _dirtyPages.Items[place / PerPage] = true;
    }

    /// <summary>Replaces the last run's file with this one's, in one step.</summary>
    public void Create(RunId run)
    {
        string path = Path.Combine(directory, FileName);
        _file?.Dispose();
        _file = File.OpenHandle(path + ".new", FileMode.Create, FileAccess.ReadWrite,
            FileShare.ReadWrite | FileShare.Delete);
        (_run, _pagesOnDisk) = (run, 0);
        if (Capacity == 0)
            Grow();
        Flush();
        File.Move(path + ".new", path, overwrite: true);
        Libc.SyncDirectory(directory);
    }

    /// <summary>Returns, with the bytes written, once all records are on the disk.</summary>
    public long Flush()
    {
        long written = 0;
        if (_pagesOnDisk < _dirtyPages.Count)
        {
            // The header may count only pages that are surely there.
            written += Write(_pagesOnDisk, _dirtyPages.Count);
            RandomAccess.FlushToDisk(_file!);
            new Span<bool>(_dirtyPages.Items, _dirtyPages.Count)[_pagesOnDisk..].Clear();
            SetPagesOnDisk(_dirtyPages.Count);
        }
        Span<bool> dirty = new(_dirtyPages.Items, _dirtyPages.Count);
        if (!dirty.Contains(true))
            return written;
        for (int page = 0; page < dirty.Length; page++)
        {
            int first = page;
            while (page < dirty.Length && dirty[page])
                page++;
            written += Write(first, page);
        }
        RandomAccess.FlushToDisk(_file!);
        dirty.Clear();
        return written;
    }

    /// <summary>Gives back pages that the disk had no room for, if no record in them is in use.</summary>
    public void Shrink()
    {
        int kept = _pagesOnDisk * PerPage;
        if (kept == 0 || kept == Capacity)
            return;
        for (int place = kept; place < Capacity; place++)
        {
            if (this[place]->Identity != 0)
                return;
        }
        _records.Truncate(kept);
        _dirtyPages.Truncate(_pagesOnDisk);
        ListFreeBelow(kept);
    }

    /// <summary>
    /// Chooses a smaller capacity, below which <see cref="Take"/> then stays. Copy the records that lie beyond it, and
    /// call <see cref="CutTail"/>.
    /// </summary>
    public int CloseTail()
    {
        int kept = Math.Max(KeptRecords, 2 * (Capacity - _free.Count) / PerPage * PerPage);
        ListFreeBelow(kept);
        return kept;
    }

    /// <summary>
    /// The copies reach the disk before the header leaves out their originals, and the header before the file is cut.
    /// After a power cut in between, an SA has two equal records.
    /// </summary>
    public void CutTail(int kept)
    {
        try
        {
            Flush();
        }
        catch (IOException)
        {
            ListFreeBelow(Capacity);
            throw;
        }
        _records.Truncate(kept);
        _dirtyPages.Truncate(kept / PerPage);
        SetPagesOnDisk(kept / PerPage);
        Flush();
        RandomAccess.SetLength(_file!, (long)_pagesOnDisk * PageSize);
    }

    public void Dispose()
    {
        _file?.Dispose();
        _records.Dispose();
        _dirtyPages.Dispose();
        _free.Dispose();
    }

    private static uint ChecksumOf(StateRecord* record)
    {
        uint crc = uint.MaxValue;
        foreach (uint word in new ReadOnlySpan<uint>(record, 15))
            crc = BitOperations.Crc32C(crc, word);
        return ~crc;
    }

    private void SetPagesOnDisk(int pages)
    {
        _pagesOnDisk = pages;
        Set(0, Unsafe.BitCast<Header, StateRecord>(new() { Magic = Magic, Run = _run, Pages = pages }));
    }

    private void ListFreeBelow(int end)
    {
        _free.Clear();
        for (int place = end - 1; place > 0; place--)
        {
            if (this[place]->Identity == 0)
                _free.Add(place);
        }
    }

    private long Write(int firstPage, int endPage)
    {
        ReadOnlySpan<byte> bytes = _records.Bytes[(firstPage * PageSize)..(endPage * PageSize)];
        RandomAccess.Write(_file!, bytes, (long)firstPage * PageSize);
        return bytes.Length;
    }

    private void Grow()
    {
        int pages = Math.Clamp(_dirtyPages.Count / 2, 1, 256), first = Math.Max(Capacity, 1);
        _dirtyPages.Extend(pages);
        *_records.Extend(pages * PerPage) = default;
        for (int place = Capacity - 1; place >= first; place--)
            Release(place);
    }

    [StructLayout(LayoutKind.Sequential, Size = 64)]
    private struct Header
    {
        public ulong Magic;
        public RunId Run;
        public int Pages;
    }
}

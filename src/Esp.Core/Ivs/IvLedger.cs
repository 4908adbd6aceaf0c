using System.Numerics;
using Microsoft.Win32.SafeHandles;

namespace Esp.Core;

/// <summary>
/// Hands out ranges of IVs, each recorded on disk before its first use. While the file lasts, no range comes twice.
/// Ranges are drawn at random, so a lost, restored or cloned file leaves only the chance of drawing one again.
/// </summary>
/// <remarks>The file is <see cref="Header"/>, then each range's prefix as 8 little-endian bytes.</remarks>
internal sealed class IvLedger : IDisposable
{
    public const string FileName = "iv-ranges";

    private readonly SafeFileHandle? _file;
    private readonly List<ulong> _ranges = [];

    /// <summary>In a cluster: ranges that etcd has recorded, and that are not in use yet.</summary>
    private List<ulong>? _supplied;

    /// <summary>A ledger that lasts only as long as the process.</summary>
    public IvLedger()
    {
    }

    /// <exception cref="IOException">The file is in use, damaged, of a later format, or cannot be written.</exception>
    public IvLedger(string directory)
    {
        string path = Path.Combine(directory, FileName);
        _file = File.OpenHandle(path, FileMode.OpenOrCreate, FileAccess.ReadWrite, FileShare.None);
        try
        {
            byte[] bytes = new byte[RandomAccess.GetLength(_file)];
            Span<byte> content = bytes.AsSpan(0, RandomAccess.Read(_file, bytes, 0));
            if (Header.StartsWith(content))
            {
                RandomAccess.Write(_file, Header, 0);
                RandomAccess.FlushToDisk(_file);
                Libc.SyncDirectory(directory);
            }
            else if (content.StartsWith(Header))
            {
                // A record that a crash cut short was never used, and the next one overwrites it.
                _ranges.AddRange(MemoryMarshal.Cast<byte, ulong>(content[Header.Length..]));
            }
            else
            {
                throw new IOException($"{path} is damaged, or comes from a later version of esp");
            }
        }
        catch
        {
            _file.Dispose();
            throw;
        }
    }

    /// <summary>The last byte is the format's version.</summary>
    private static ReadOnlySpan<byte> Header => "esp-ivs\x01"u8;

    /// <summary>What <see cref="Reserve"/> has lacked since the last <see cref="Supply"/>.</summary>
    public IvNeed Need { get; private set; }

    /// <summary>Every range that it has recorded.</summary>
    public IReadOnlyList<ulong> Ranges => _ranges;

    /// <summary>For a cluster's node, which picks no range itself.</summary>
    public static IvLedger Supplied() => new() { _supplied = new(4 * GatewaySpec.MaxCores) };

    public void Supply(ReadOnlySpan<ulong> ranges)
    {
        _supplied?.AddRange(ranges);
        Need = default;
    }

    public void DiscardSupplied() => _supplied?.Clear();

    /// <summary>Returns a random IV of a fresh range; or 0 if no range has been supplied.</summary>
    public ulong Reserve(IvSpace space)
    {
        if (_supplied is not null)
            return TakeSupplied(space, _supplied);
        ulong range;
        do
            range = space.RandomRange();
        while (IsRemembered(space, range));
        if (_file is not null)
        {
            RandomAccess.Write(_file, MemoryMarshal.AsBytes(new ReadOnlySpan<ulong>(in range)),
                Header.Length + ((long)_ranges.Count * sizeof(ulong)));
            RandomAccess.FlushToDisk(_file);
        }
        _ranges.Add(range);
        return space.RandomIv(range);
    }

    public void Dispose() => _file?.Dispose();

    private ulong TakeSupplied(IvSpace space, List<ulong> supplied)
    {
        for (int i = 0; i < supplied.Count; i++)
        {
            ulong range = supplied[i];
            if (!space.Contains(range))
                continue;
            supplied.RemoveAt(i);
            return space.RandomIv(range);
        }
        Need = space.FixedBits == 0
            ? Need with { Ranges = Need.Ranges + 1 }
            : Need with { SenderRanges = Need.SenderRanges + 1 };
        return 0;
    }

    /// <summary>
    /// Once half of a family's ranges are used, the oldest come free again, so that it never runs out.
    /// </summary>
    private bool IsRemembered(IvSpace space, ulong range)
    {
        int left = 1 << (BitOperations.PopCount(space.RangeBits) - 1);
        for (int i = _ranges.Count - 1; i >= 0 && left > 0; i--)
        {
            if (_ranges[i] == range)
                return true;
            left -= space.Contains(_ranges[i]) ? 1 : 0;
        }
        return false;
    }
}

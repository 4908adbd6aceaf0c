using System.Numerics;
using Microsoft.Win32.SafeHandles;

namespace Esp.Core;

/// <summary>
/// Hands out ranges of IVs, each recorded on disk before its first use. While the file lasts, no range comes twice.
/// Ranges and their starting points are drawn at random, so a lost, restored or cloned file leaves only the chance that
/// two random stretches of the IV space meet.
/// </summary>
/// <remarks>The file is <see cref="Header"/>, then each range's prefix as 8 little-endian bytes.</remarks>
internal sealed class IvLedger : IDisposable
{
    public const string FileName = "iv-ranges";

    private readonly SafeFileHandle? _file;
    private readonly List<ulong> _ranges = [];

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

    /// <summary>Returns the first IV of a fresh range: never 0, and with at least half the range after it.</summary>
    public ulong Reserve(IvSpace space)
    {
        ulong range;
        do
            range = (Libc.Random() & space.RangeBits) | space.FixedBits;
        while (range == 0 || IsRemembered(space, range));
        if (_file is not null)
        {
            RandomAccess.Write(_file, MemoryMarshal.AsBytes(new ReadOnlySpan<ulong>(in range)),
                Header.Length + ((long)_ranges.Count * sizeof(ulong)));
            RandomAccess.FlushToDisk(_file);
        }
        _ranges.Add(range);
        return range | (Libc.Random() & (space.CounterBits >> 1));
    }

    public void Dispose() => _file?.Dispose();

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

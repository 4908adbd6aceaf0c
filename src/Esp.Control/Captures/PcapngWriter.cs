using System.Runtime.InteropServices;
using System.Text;

namespace Esp.Control;

/// <summary>Writes pcapng with times in nanoseconds, in this machine's byte order.</summary>
internal sealed class PcapngWriter
{
    public const uint SnapLength = 262144, StatisticsBlock = 5;

    /// <summary>Where a statistics block holds the count of <see cref="WriteMissed"/>.</summary>
    public const int MissedOffset = 24;

    private const ushort CommentOption = 1, NameOption = 2, FlagsOption = 2, DroppedOption = 7;

    private readonly Stream _stream;

    public PcapngWriter(Stream stream)
    {
        _stream = stream;
        Words(PcapngReader.SectionHeader, 28, PcapngReader.ByteOrderMagic, 1, ~0u, ~0u, 28);
    }

    /// <summary>Interfaces are numbered from 0, in the order of these calls.</summary>
    public void AddInterface(uint linkType, string name = "")
    {
        byte[] text = Encoding.UTF8.GetBytes(name);
        uint block = 32 + OptionSize(text.Length);
        Words(PcapngReader.InterfaceBlock, block, linkType, SnapLength);
        Option(NameOption, text);
        Option(PcapngReader.ResolutionOption, [9]);
        Words(0, block);
    }

    /// <param name="length">Of the whole packet, which <paramref name="bytes"/> may fall short of.</param>
    public void Write(int number, ReadOnlySpan<byte> bytes, int length, long unixNanoseconds,
        Direction? direction = null, string comment = "")
    {
        byte[] text = Encoding.UTF8.GetBytes(comment);
        ReadOnlySpan<byte> flags = direction is null ? [] : direction == Direction.In ? [1, 0, 0, 0] : [2, 0, 0, 0];
        uint options = OptionSize(text.Length) + OptionSize(flags.Length);
        uint block = 32 + Padded(bytes.Length) + (options == 0 ? 0 : options + 4);
        Words(PcapngReader.EnhancedPacket, block, (uint)number, (uint)(unixNanoseconds >> 32), (uint)unixNanoseconds,
            (uint)bytes.Length, (uint)length);
        WritePadded(bytes);
        Option(CommentOption, text);
        Option(FlagsOption, flags);
        if (options != 0)
            Words(0);
        Words(block);
    }

    /// <summary>How many packets the capture has lost in all. The first interface stands for them all.</summary>
    public void WriteMissed(long count, long unixNanoseconds)
    {
        Words(StatisticsBlock, 40, 0, (uint)(unixNanoseconds >> 32), (uint)unixNanoseconds);
        Option(DroppedOption, BitConverter.GetBytes(count));
        Words(0, 40);
    }

    private static uint Padded(int length) => (uint)(length + 3) & ~3u;

    private static uint OptionSize(int length) => length == 0 ? 0 : 4 + Padded(length);

    private void Option(ushort code, ReadOnlySpan<byte> value)
    {
        if (value.IsEmpty)
            return;
        Words(code | ((uint)value.Length << 16));
        WritePadded(value);
    }

    private void WritePadded(ReadOnlySpan<byte> bytes)
    {
        _stream.Write(bytes);
        _stream.Write("\0\0\0"u8[..(-bytes.Length & 3)]);
    }

    private void Words(params ReadOnlySpan<uint> words) => _stream.Write(MemoryMarshal.AsBytes(words));
}

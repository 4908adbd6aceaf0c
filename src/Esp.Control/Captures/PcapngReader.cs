using System.Buffers.Binary;

namespace Esp.Control;

/// <summary>Blocks in sections, each section with its own byte order and interfaces.</summary>
/// <param name="stream">Stands behind the first block's type.</param>
internal sealed class PcapngReader(Stream stream) : CaptureReader(stream)
{
    public const uint SectionHeader = 0x0A0D0D0A, ByteOrderMagic = 0x1A2B3C4D, InterfaceBlock = 1, EnhancedPacket = 6;
    public const ushort ResolutionOption = 9;
    private const uint ObsoletePacket = 2, SimplePacket = 3;
    private const ushort OffsetOption = 14;
    private const int MaxInterfaces = 65536;

    private readonly List<Interface> _interfaces = [];
    private bool _started;

    protected override Frame? ReadFrame()
    {
        if (!_started)
            ReadSection();
        _started = true;
        Span<byte> word = stackalloc byte[4];
        while (TryReadHeader(word))
        {
            uint type = UInt32(word);
            if (type == SectionHeader)
            {
                ReadSection();
                continue;
            }
            ReadOnlyMemory<byte> body = ReadBody(UInt32(ReadRecord(4).Span), alreadyRead: 8);
            if (type == InterfaceBlock)
                AddInterface(body.Span);
            else if (type is EnhancedPacket or ObsoletePacket)
                return ReadPacket(type, body);
            else if (type == SimplePacket)
                return ReadSimplePacket(body);
        }
        return null;
    }

    private static void Require(bool condition, string fault = "a block is too short for its contents")
    {
        if (!condition)
            throw new InvalidDataException(fault);
    }

    private void ReadSection()
    {
        ReadOnlySpan<byte> start = ReadRecord(8).Span;
        IsBigEndian = BinaryPrimitives.ReadUInt32BigEndian(start[4..]) == ByteOrderMagic;
        Require(UInt32(start[4..]) == ByteOrderMagic, "a section has no byte-order mark");
        ReadBody(UInt32(start), alreadyRead: 12);
        _interfaces.Clear();
    }

    private ReadOnlyMemory<byte> ReadBody(uint blockLength, int alreadyRead)
    {
        ReadOnlyMemory<byte> rest = ReadRecord(blockLength - alreadyRead);
        Require(rest.Length >= 4 && UInt32(rest.Span[^4..]) == blockLength, "a block's two lengths differ");
        return rest[..^4];
    }

    private void AddInterface(ReadOnlySpan<byte> body)
    {
        Require(body.Length >= 8);
        Require(_interfaces.Count < MaxInterfaces, "a section has too many interfaces");
        var added = new Interface(UInt16(body), UInt32(body[4..]), TicksPerSecond: 1_000_000, OffsetSeconds: 0);
        for (ReadOnlySpan<byte> options = body[8..]; options.Length >= 4 && UInt16(options) != 0;)
        {
            (ushort code, int length) = (UInt16(options), UInt16(options[2..]));
            Require(4 + length <= options.Length);
            ReadOnlySpan<byte> value = options.Slice(4, length);
            if (code == ResolutionOption && length == 1)
                added = added with { TicksPerSecond = TicksPerSecond(value[0]) };
            else if (code == OffsetOption && length == 8)
                added = added with { OffsetSeconds = Int64(value) };
            options = options[Math.Min(options.Length, (4 + length + 3) & ~3)..];
        }
        HasNanoseconds |= added.TicksPerSecond > 1_000_000;
        _interfaces.Add(added);
    }

    // The top bit chooses between a power of two and one of ten.
    private static Int128 TicksPerSecond(byte resolution)
    {
        Require(resolution is <= 19 or (>= 0x80 and < 0xC0), "an interface has an impossible time resolution");
        return resolution >= 0x80 ? Int128.One << (resolution & 0x7F) : (Int128)Math.Pow(10, resolution);
    }

    private long Int64(ReadOnlySpan<byte> bytes) =>
        IsBigEndian ? BinaryPrimitives.ReadInt64BigEndian(bytes) : BinaryPrimitives.ReadInt64LittleEndian(bytes);

    private Interface InterfaceAt(uint index)
    {
        Require(index < _interfaces.Count, "a packet is of an interface that was never described");
        return _interfaces[(int)index];
    }

    private Frame ReadPacket(uint type, ReadOnlyMemory<byte> body)
    {
        ReadOnlySpan<byte> header = body.Span;
        Require(header.Length >= 20 && UInt32(header[12..]) <= header.Length - 20);
        Interface from = InterfaceAt(type == EnhancedPacket ? UInt32(header) : UInt16(header));
        Int128 ticks = ((ulong)UInt32(header[4..]) << 32) | UInt32(header[8..]);
        Int128 time = (ticks * 1_000_000_000 / from.TicksPerSecond) + ((Int128)from.OffsetSeconds * 1_000_000_000);
        int captured = (int)UInt32(header[12..]);
        return new Frame(from.LinkType, (long)Int128.Clamp(time, 0, long.MaxValue), body.Slice(20, captured),
            captured < UInt32(header[16..]));
    }

    private Frame ReadSimplePacket(ReadOnlyMemory<byte> body)
    {
        Require(body.Length >= 4);
        Interface from = InterfaceAt(0);
        uint original = UInt32(body.Span);
        uint kept = from.SnapLength == 0 ? original : Math.Min(original, from.SnapLength);
        long captured = Math.Min(kept, body.Length - 4);
        return new Frame(from.LinkType, 0, body.Slice(4, (int)captured), captured < original);
    }

    private readonly record struct Interface(int LinkType, uint SnapLength, Int128 TicksPerSecond, long OffsetSeconds);
}

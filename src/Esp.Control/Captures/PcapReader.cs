using System.Buffers.Binary;

namespace Esp.Control;

/// <summary>The classic format: one header, then a record for each frame.</summary>
internal sealed class PcapReader : CaptureReader
{
    public const uint MicrosecondMagic = 0xA1B2C3D4, NanosecondMagic = 0xA1B23C4D;
    private int? _linkType;

    /// <param name="stream">Stands behind the magic number.</param>
    /// <param name="magic">Read as big-endian.</param>
    public PcapReader(Stream stream, uint magic) : base(stream)
    {
        IsBigEndian = magic is MicrosecondMagic or NanosecondMagic;
        magic = IsBigEndian ? magic : BinaryPrimitives.ReverseEndianness(magic);
        if (magic is not (MicrosecondMagic or NanosecondMagic))
            throw new InvalidDataException("it is neither pcap nor pcapng");
        HasNanoseconds = magic == NanosecondMagic;
    }

    protected override Frame? ReadFrame()
    {
        // The upper half of the field describes the frame check sequence.
        _linkType ??= (ushort)UInt32(ReadRecord(20).Span[16..]);
        Span<byte> header = stackalloc byte[16];
        if (!TryReadHeader(header))
            return null;
        long time = (UInt32(header) * 1_000_000_000L) + (UInt32(header[4..]) * (HasNanoseconds ? 1L : 1000L));
        uint captured = UInt32(header[8..]);
        return new Frame(_linkType.Value, time, ReadRecord(captured), captured < UInt32(header[12..]));
    }
}

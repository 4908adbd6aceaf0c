using System.Buffers.Binary;
using System.IO.Compression;

namespace Esp.Control;

/// <summary>A frame of a capture. Its bytes are valid until the next one is read.</summary>
/// <param name="IsSnapped">The capture kept only the frame's beginning.</param>
internal readonly record struct Frame(int LinkType, long UnixNanoseconds, ReadOnlyMemory<byte> Bytes, bool IsSnapped);

/// <summary>Reads pcap or pcapng from a stream, in bounded memory whatever the stream holds.</summary>
internal abstract class CaptureReader(Stream stream)
{
    /// <summary>Far above any real frame; a greater length is damage.</summary>
    protected const int MaxRecordBytes = 16 << 20;

    private byte[] _buffer = new byte[2048];

    /// <summary>Why the frames ended before the file did; null while all is well.</summary>
    public string? Damage { get; private set; }

    /// <summary>Whether the times seen so far are finer than microseconds.</summary>
    public bool HasNanoseconds { get; protected set; }

    protected bool IsBigEndian { get; set; }

    /// <summary>Takes gzip too, if the stream can seek.</summary>
    /// <exception cref="InvalidDataException">It is not a capture.</exception>
    public static CaptureReader Open(Stream stream)
    {
        uint magic = ReadMagic(stream);
        if (magic >> 16 == 0x1F8B)
        {
            if (!stream.CanSeek)
                throw new InvalidDataException("gzip cannot be read from a pipe; put zcat before it");
            stream.Seek(-sizeof(uint), SeekOrigin.Current);
            stream = new GZipStream(stream, CompressionMode.Decompress, leaveOpen: true);
            magic = ReadMagic(stream);
        }
        return magic == PcapngReader.SectionHeader ? new PcapngReader(stream) : new PcapReader(stream, magic);
    }

    /// <summary>Null at the end, or where <see cref="Damage"/> begins.</summary>
    public Frame? Next()
    {
        try
        {
            return Damage is null ? ReadFrame() : null;
        }
        catch (EndOfStreamException)
        {
            Damage = "is cut off";
        }
        catch (InvalidDataException error)
        {
            Damage = $"is cut off or damaged ({error.Message.TrimEnd('.')})";
        }
        return null;
    }

    protected abstract Frame? ReadFrame();

    /// <summary>False at a clean end of the stream.</summary>
    protected bool TryReadHeader(Span<byte> header)
    {
        int length = stream.ReadAtLeast(header, header.Length, throwOnEndOfStream: false);
        return length == header.Length || (length == 0 ? false : throw new EndOfStreamException());
    }

    protected ReadOnlyMemory<byte> ReadRecord(long length)
    {
        if (length is < 0 or > MaxRecordBytes)
            throw new InvalidDataException("a record has an impossible length");
        if (length > _buffer.Length)
            _buffer = new byte[Math.Min(2 * length, MaxRecordBytes)];
        stream.ReadExactly(_buffer, 0, (int)length);
        return _buffer.AsMemory(0, (int)length);
    }

    protected ushort UInt16(ReadOnlySpan<byte> bytes) =>
        IsBigEndian ? BinaryPrimitives.ReadUInt16BigEndian(bytes) : BinaryPrimitives.ReadUInt16LittleEndian(bytes);

    protected uint UInt32(ReadOnlySpan<byte> bytes) =>
        IsBigEndian ? BinaryPrimitives.ReadUInt32BigEndian(bytes) : BinaryPrimitives.ReadUInt32LittleEndian(bytes);

    private static uint ReadMagic(Stream stream)
    {
        Span<byte> magic = stackalloc byte[sizeof(uint)];
        return stream.ReadAtLeast(magic, magic.Length, throwOnEndOfStream: false) == magic.Length
            ? BinaryPrimitives.ReadUInt32BigEndian(magic)
            : throw new InvalidDataException("it is empty, or too short for a capture");
    }
}

namespace Esp.Core.Tests;

/// <summary>A frame that the gateway has transmitted.</summary>
internal sealed record SentFrame(int Port, byte[] Bytes)
{
    public bool IsTagged => Bytes.U16(12) == 0x8100;

    public int Type => Bytes.U16(IsTagged ? 16 : 12);

    public string To => Convert.ToHexStringLower(Bytes[..6]);

    public byte[] Ip => Bytes[(IsTagged ? 18 : 14)..];
}

/// <summary>
/// Buffers that end at a guard page right after their tailroom, and that start out full of <see cref="Net.Secret"/>, as
/// if they had just held plain text. Misuse is noted and not thrown, because a burst must reach its end.
/// </summary>
internal sealed unsafe partial class GuardedIo : PacketIo, IDisposable
{
    private const int Page = 4096, Small = Page, Large = 16 * Page;
    private static readonly byte[] Stale = Secrets(Large);

    private readonly Lock _lock = new();
    private readonly Dictionary<nint, (nint Start, int Size)> _all = [];
    private readonly HashSet<nint> _inUse = [];
    private readonly Stack<nint> _small = [], _large = [];
    private readonly List<SentFrame> _sent = [];

    public List<string> Faults { get; } = [];

    public int InUse => _inUse.Count;

    /// <summary>Buffers that the gateway may still allocate, and frames that the ports will still take.</summary>
    public long BuffersLeft { get; set; } = long.MaxValue;

    /// <inheritdoc cref="BuffersLeft"/>
    public long FramesLeft { get; set; } = long.MaxValue;

    public bool IsRecording { get; set; } = true;

    /// <summary>Buffers that the gateway has allocated.</summary>
    public long Allocated { get; private set; }

    public SentFrame[] TakeSent()
    {
        lock (_lock)
        {
            SentFrame[] sent = [.. _sent];
            _sent.Clear();
            return sent;
        }
    }

    /// <summary>A buffer as a device would fill it.</summary>
    public Mbuf* Receive(ReadOnlySpan<byte> frame)
    {
        Mbuf* buffer = Take(frame.Length);
        frame.CopyTo(new(buffer->Data, frame.Length));
        buffer->SetData(buffer->Data, frame.Length);
        return buffer;
    }

    public override Mbuf* Allocate(int length)
    {
        if (BuffersLeft == 0)
            return null;
        BuffersLeft--;
        Allocated++;
        return Take(length);
    }

    public override void Free(Mbuf** buffers, int count)
    {
        lock (_lock)
        {
            for (int i = 0; i < count; i++)
            {
                if (!_inUse.Remove((nint)buffers[i]))
                    Faults.Add("a buffer was freed twice");
                else
                    (_all[(nint)buffers[i]].Size == Small ? _small : _large).Push((nint)buffers[i]);
            }
        }
    }

    public override int Transmit(int port, int queue, Mbuf** frames, int count)
    {
        lock (_lock)
        {
            count = (int)Math.Min(count, FramesLeft);
            FramesLeft -= count;
            for (int i = 0; i < count; i++)
            {
                Mbuf* frame = frames[i];
                if (frame->DataOffset + frame->DataLength > frame->Capacity || frame->PacketLength != frame->DataLength)
                    Faults.Add("a frame lies outside its buffer");
                else if (IsRecording)
                    _sent.Add(new(port, new Span<byte>(frame->Data, frame->DataLength).ToArray()));
            }
            Free(frames, count);
            return count;
        }
    }

    public void Dispose()
    {
        foreach ((nint start, int size) in _all.Values)
            _ = munmap(start - Page, (nuint)(size + (2 * Page)));
        _all.Clear();
    }

    private Mbuf* Take(int length)
    {
        lock (_lock)
        {
            int capacity = Mbuf.Headroom + length + Mbuf.Tailroom, size = capacity <= Small ? Small : Large;
            if (!(size == Small ? _small : _large).TryPop(out nint header))
                header = Map(size);
            _inUse.Add(header);
            var buffer = (Mbuf*)header;
            byte* memory = (byte*)_all[header].Start + size - capacity;
            Stale.AsSpan(0, capacity).CopyTo(new(memory, capacity));
            *buffer = new() { Memory = memory, DataOffset = Mbuf.Headroom, Capacity = (ushort)capacity };
            return buffer;
        }
    }

    /// <summary>A page for the header, then the data, then the guard.</summary>
    private nint Map(int size)
    {
        const int ReadWrite = 3, PrivateAnonymous = 0x22;
        nint header = mmap(0, (nuint)(size + (2 * Page)), 0, PrivateAnonymous, -1, 0);
        if (mprotect(header, (nuint)(Page + size), ReadWrite) != 0)
            throw new InsufficientMemoryException("cannot map a buffer");
        _all.Add(header, (header + Page, size));
        return header;
    }

    [LibraryImport("libc")]
    private static partial nint mmap(nint address, nuint size, int protection, int flags, int file, long offset);

    [LibraryImport("libc")]
    private static partial int mprotect(nint address, nuint size, int protection);

    [LibraryImport("libc")]
    private static partial int munmap(nint address, nuint size);
}

using System.Runtime.CompilerServices;
using Esp.Model;

namespace Esp.Fpga;

internal enum MarkKind : byte
{
    /// <summary>The frame is as it came from the wire.</summary>
    None = 0,

    /// <summary>To the core: encrypt the frame and write its ICV.</summary>
    Seal = 1,

    /// <summary>The tag is verified and the payload is plain text. Headers and ICV are as they came.</summary>
    Opened = 2,

    /// <summary>The tag is wrong. The frame is as it came from the wire.</summary>
    Failed = 3,

    /// <summary>The frame came from the wire looking like a marked one, and is unchanged.</summary>
    Escaped = 4,
}

/// <summary>What the core did to a received frame, with which SA and which high half of the sequence number.</summary>
internal readonly record struct Mark(MarkKind Kind, CoreSlot Slot, uint SequenceHigh);

/// <summary>The 16 bytes before an Ethernet header by which host and core speak about that frame.</summary>
internal static unsafe class Marks
{
    public const int Size = 16;

    /// <summary>0x88B5, IEEE 802's local experimental EtherType, as it loads from memory.</summary>
    private const ushort EtherType = 0xB588;

    /// <summary>Marks a frame that has <see cref="Size"/> bytes of room before it. Returns its new start.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static byte* AddSeal(byte* frame, CoreSlot slot, uint sequenceHigh)
    {
        byte* mark = frame - Size;
        *(ulong*)mark = sequenceHigh | ((ulong)slot.Generation << 32);
        *(ulong*)(mark + 8) = slot.Number | ((ulong)EtherType << 32) | ((ulong)MarkKind.Seal << 48);
        return mark;
    }

    /// <summary>
    /// Takes the mark, if any, off a frame from the core. Call it once a frame, and only on the core's port: what lies
    /// behind the mark is the wire's, and may look like another.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Mark Strip(ref byte* frame, ref int length)
    {
        byte* mark = frame;
        if (length < Size || *(ushort*)(mark + 12) != EtherType)
            return default;
        frame += Size;
        length -= Size;
        var slot = new CoreSlot(Direction.In, *(ushort*)(mark + 8), *(uint*)(mark + 4));
        return new Mark((MarkKind)mark[14], slot, *(uint*)mark);
    }
}

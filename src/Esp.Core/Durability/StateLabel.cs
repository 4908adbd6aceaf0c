namespace Esp.Core;

/// <summary>Precedes each <see cref="SaState"/> in a file of live states.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal unsafe struct StateLabel
{
    /// <summary>0 in a free block.</summary>
    public UInt128 Identity;

    /// <summary>Of the block, this label included; 0 where there is no block.</summary>
    public int Size;

    /// <summary>Its place in the <see cref="StateRecords"/>.</summary>
    public int Record;

    /// <summary>Outbound: where the counter stood at the last checkpoint.</summary>
    public ulong SentBefore;

    /// <summary>Keeps the next field where stored files have it.</summary>
    public ulong Unused;
    public bool IsOutbound;

    public SaState* State => (SaState*)((StateLabel*)Unsafe.AsPointer(ref this) + 1);

    /// <summary>The size of a block whose window has so many bytes.</summary>
    public static int SizeWith(int windowBytes) => sizeof(StateLabel) + sizeof(SaState) + ((windowBytes + 63) & -64);

    public static StateLabel* Of(SaState* state) => (StateLabel*)state - 1;
}

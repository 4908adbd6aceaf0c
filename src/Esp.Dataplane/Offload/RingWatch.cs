namespace Esp.Dataplane;

/// <summary>
/// Tells the control thread when a port's rings of one direction no longer hold the frames that they once held. Each
/// queue is counted by whichever worker has its turn.
/// </summary>
internal sealed unsafe class RingWatch(NativeHeap heap, int queues)
{
    /// <summary>More frames than the largest ring and a card's own buffer hold together.</summary>
    public const int Turn = 8192;

    private const int Stride = 64 / sizeof(ulong);

    private readonly ulong* _counts = heap.Allocate<ulong>(queues * Stride);
    private readonly ulong[] _countsAtLastTurn = new ulong[queues];

    /// <summary>A bit for each queue.</summary>
    public ulong All { get; } = ulong.MaxValue >> (64 - queues);

    public ulong Total
    {
        get
        {
            ulong total = 0;
            for (int queue = 0; queue < queues; queue++)
                total += Volatile.Read(ref _counts[queue * Stride]);
            return total;
        }
    }

    public void Count(int queue, int frames) =>
        Volatile.Write(ref _counts[queue * Stride], _counts[queue * Stride] + (uint)frames);

    /// <summary>
    /// The queues that have passed a <see cref="Turn"/> of frames since they were last named. A frame is therefore gone
    /// once its queue has been named twice.
    /// </summary>
    public ulong TakeTurned()
    {
        ulong turned = 0;
        for (int queue = 0; queue < queues; queue++)
        {
            ulong count = Volatile.Read(ref _counts[queue * Stride]);
            if (count - _countsAtLastTurn[queue] < Turn)
                continue;
            _countsAtLastTurn[queue] = count;
            turned |= 1UL << queue;
        }
        return turned;
    }
}

namespace Esp.Core;

/// <summary>The way between the housekeeper and one other thread, for UDP datagrams of the gateway's own.</summary>
internal sealed unsafe class DatagramLink(NativeHeap heap)
{
    public const int PerSecond = 2000, PerSecondAndSource = 500;
    private const int RingBytes = 1 << 20, SourceBuckets = 256;

    private readonly Hashing _hashing = new();
    private readonly RateLimit* _sources = heap.Allocate<RateLimit>(SourceBuckets);
    private RateLimit _all;

    public RecordRing<DatagramHeader> Received { get; } = new(heap, RingBytes);

    public RecordRing<DatagramHeader> ToSend { get; } = new(heap, RingBytes);

    /// <summary>Takes a copy of a whole, valid datagram. One source cannot use up the others' share.</summary>
    public DropReason Deliver(Packet* packet, long now)
    {
        RateLimit* source = _sources + (_hashing.Of(0, packet->Source) % SourceBuckets);
        if (!source->TryTake(now, PerSecondAndSource, PerSecondAndSource / 2)
            || !_all.TryTake(now, PerSecond, PerSecond / 2))
            return DropReason.RateLimit;
        return Received.TryPush(UdpDatagram.HeaderOf(packet), UdpDatagram.DataOf(packet))
            ? DropReason.None
            : DropReason.QueueFull;
    }
}

namespace Esp.Core;

/// <summary>Where the packet code gets buffers and leaves frames: DPDK, a capture file or a test.</summary>
internal abstract unsafe class PacketIo
{
    /// <summary>
    /// A buffer for a frame of up to <see cref="Mbuf.MaxFrame"/> bytes, with <see cref="Mbuf.Headroom"/> before and
    /// <see cref="Mbuf.Tailroom"/> after it; null if there is none.
    /// </summary>
    public abstract Mbuf* Allocate(int length);

    public abstract void Free(Mbuf** buffers, int count);

    /// <summary>Returns how many frames, from the first, were taken. The rest stay the caller's.</summary>
    public abstract int Transmit(int port, int queue, Mbuf** frames, int count);
}

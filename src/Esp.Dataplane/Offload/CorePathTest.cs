using Esp.Fpga;

namespace Esp.Dataplane;

/// <summary>
/// Proves that a port's frames pass the core whose registers the driver has. The registers alone do not: every
/// function of a card has them, and only one has the core in its way.
/// </summary>
internal static unsafe class CorePathTest
{
    /// <summary>A mark, and the shortest Ethernet frame.</summary>
    private const int FrameSize = Marks.Size + 60;

    private const int Polls = 40, MillisecondsBetweenPolls = 25;

    /// <summary>
    /// Sends a marked frame of zeros on each queue of a started port, before any worker runs. The core drops it and
    /// counts it as malformed, which it does for no frame of a gateway at work. Without a core it harms nobody.
    /// </summary>
    /// <exception cref="IOException">The core does not answer.</exception>
    public static bool Passes(FpgaCore core, PacketIo io, int port, int queues)
    {
        for (int queue = 0; queue < queues; queue++)
        {
            ulong before = core.ReadCounters().Malformed;
            Send(io, port, queue);
            for (int poll = 0; core.ReadCounters().Malformed == before; poll++)
            {
                if (poll == Polls)
                    return false;
                Thread.Sleep(MillisecondsBetweenPolls);
            }
        }
        return true;
    }

    private static void Send(PacketIo io, int port, int queue)
    {
        Mbuf* buffer = io.Allocate(FrameSize);
        if (buffer == null)
            throw new DataplaneException("no packet buffer is free");
        new Span<byte>(buffer->Data, FrameSize).Clear();
        buffer->SetData(Marks.AddSeal(buffer->Data + Marks.Size, default, 0), FrameSize);
        if (io.Transmit(port, queue, &buffer, 1) == 0)
            io.Free(&buffer, 1);
    }
}

namespace Esp.Core;

/// <summary>
/// Sends dummy packets, and keeps constant-rate SAs to their rate (RFC 4303 2.6). It follows the SA that each
/// connection is using, so a rekey shows no gap. The housekeeper's.
/// </summary>
internal sealed unsafe class Pacer(Pipeline pipeline)
{
    public const int MaxBuffers = 2048;
    private const int QueueLength = 256;

    /// <summary>After a longer stall, the lost packets are not made up for.</summary>
    private const long MaxLag = 50 * Clock.Millisecond;

    private readonly PacedConnections _connections = pipeline.Gateway.Sas.Paced;
    private readonly Schedule* _schedules = pipeline.Gateway.Heap.Allocate<Schedule>(SaSpec.MaxPaced);
    private readonly Packet* _queues = pipeline.Gateway.Heap.Allocate<Packet>(SaSpec.MaxPaced * QueueLength);
    private int _buffers;

    public void Hold(Packet* packet, int slot)
    {
        Schedule* schedule = _schedules + slot;
        if (schedule->Count == QueueLength || _buffers == MaxBuffers)
        {
            pipeline.Drop(packet->Buffer, DropReason.RateLimit);
            return;
        }
        _buffers++;
        _queues[(slot * QueueLength) + ((schedule->First + schedule->Count++) % QueueLength)] = *packet;
    }

    /// <summary>Sends what is due, and returns when more will be.</summary>
    public long Run(long now)
    {
        long next = Clock.Never;
        for (int slot = 0; slot < _connections.End; slot++)
        {
            Connection* connection = _connections[slot];
            Sa* sa = connection == null ? null : connection->Choose(pipeline.Burst->View, now);
            bool isUsable = sa != null && !sa->IsExpired(now) && !sa->IsExhausted;
            while (_schedules[slot].Count > 0 && !(isUsable && sa->Settings.Tfc.PacketsPerSecond > 0))
                SendHeld(slot);
            if (isUsable && sa->Settings.Tfc.IsPaced)
                next = Math.Min(next, Run(slot, sa, now));
        }
        return next;
    }

    private static long Gap(in TfcSettings tfc)
    {
        if (tfc.PacketsPerSecond > 0)
            return Clock.Second / tfc.PacketsPerSecond;
        double uniform = tfc.RandomTiming ? ((Libc.Random() >> 11) + 1) / (double)(1UL << 53) : 1 / Math.E;
        return (long)Math.Round(-Math.Log(uniform) * Clock.Second / tfc.DummiesPerSecond);
    }

    private long Run(int slot, Sa* sa, long now)
    {
        Schedule* schedule = _schedules + slot;
        ref readonly TfcSettings tfc = ref sa->Settings.Tfc;
        int rate = tfc.PacketsPerSecond > 0 ? tfc.PacketsPerSecond : tfc.DummiesPerSecond;
        if (schedule->Rate != rate || now - schedule->DueAt > MaxLag)
            (schedule->Rate, schedule->DueAt) = (rate, now);
        for (int sent = 0; sent < Burst.Size && now >= schedule->DueAt && !sa->IsExpired(now); sent++)
        {
            schedule->DueAt += Gap(tfc);
            if (schedule->Count > 0)
                SendHeld(slot);
            else
                SendDummy(sa);
        }
        return schedule->DueAt;
    }

    /// <summary>The packet is classified anew, because its policy or SA may have gone while it waited.</summary>
    private void SendHeld(int slot)
    {
        Schedule* schedule = _schedules + slot;
        Packet* packet = _queues + (slot * QueueLength) + schedule->First;
        schedule->First = (schedule->First + 1) % QueueLength;
        schedule->Count--;
        _buffers--;
        packet->Traits |= PacketTraits.Paced;
        pipeline.MakeRoom();
        pipeline.Outbound.Send(packet, 1);
    }

    private void SendDummy(Sa* sa)
    {
        ref readonly TfcSettings tfc = ref sa->Settings.Tfc;
        int spread = tfc.DummyMaxBytes - tfc.DummyMinBytes;
        int size = tfc.PacketsPerSecond > 0 && tfc.PadTo > 0 ? 0
            : tfc.DummyMinBytes + (spread > 0 ? (int)(Libc.Random() % (ulong)(spread + 1)) : 0);
        pipeline.MakeRoom();
        PeerPath path = pipeline.Outbound.PathOf(sa, null);
        if (path.Hop.IsFound)
            pipeline.Sealer.SealDummy(sa, path, size);
    }

    private struct Schedule
    {
        public long DueAt;
        public int Rate;

        /// <summary>The part of the slot's queue that is in use.</summary>
        public int First, Count;
    }
}

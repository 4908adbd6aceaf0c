using static Esp.Dataplane.NativeSecurity;

namespace Esp.Dataplane;

/// <summary>
/// A NIC with DPDK's inline crypto. Such a card matches by SPI and destination, overwrites a packet whose ICV is wrong,
/// does not say which SA it used, and reads an outbound key only as the frame leaves the ring. The rules here follow.
/// </summary>
internal sealed unsafe class InlineNic : InlineCard
{
    private const string SharedSpi = "another SA has its SPI, or had it a moment ago, and the NIC would mix them up";
    private const int RivalBuckets = 1 << 18;

    private readonly Device _device;
    private readonly nint _card;
    private readonly NicSlots _inbound, _outbound;
    private readonly RingWatch _received, _transmitted;

    /// <summary>Counts the inbound SAs that could win a packet from one on the card, by SPI and destination.</summary>
    private readonly int* _rivals;
    private readonly ulong _transmittedAtStart;

    public InlineNic(Device device, int port, int queues, Gateway gateway)
        : base($"inline {device.Spec.Name.ToString()}", port, gateway.Ports)
    {
        // ixgbe clears its tables as the port starts, so that cannot wait until the first SAs are there.
        _device = device;
        device.Start();
        _transmittedAtStart = device.TransmittedPackets;
        _card = esp_card_open(device.Id, 2 * NicSlots.Capacity);
        if (_card == 0)
            throw new DataplaneException($"{device.Label}: too little memory for the NIC's sessions");
        (_inbound, _outbound) = (new(gateway.Heap, _card), new(gateway.Heap, _card));
        (_received, _transmitted) = (new(gateway.Heap, queues), new(gateway.Heap, queues));
        _rivals = gateway.Heap.Allocate<int>(RivalBuckets);
    }

    public override string? TryAttach(Sa* sa, in KeyMaterial keys, out ulong handle)
    {
        NicSlots slots = sa->IsOutbound ? _outbound : _inbound;
        handle = 0;
        if ((Carries(sa) ? WhyNot(sa, keys.Cipher) : OtherPort) is string reason)
            return reason;
        NicSlot* slot = slots.FindFree();
        if (slot == null || !(sa->IsOutbound || slots.HasRoomFor(sa->Settings.Destination)))
            return "the NIC has no room for it";

        // ixgbe removes the first SA that has the SPI, whatever its destination.
        if (slots.Find(sa->Settings.Spi) != null || (!sa->IsOutbound && *RivalsOf(sa) > (IsRival(sa) ? 1 : 0)))
            return SharedSpi;
        Refusal refusal = Add(sa->Settings, keys, &slot->OnCard);
        if (refusal != Refusal.None)
            return Explain(refusal);
        (slot->Spi, slot->Destination, slot->State) = (sa->Settings.Spi, sa->Settings.Destination, SlotState.Active);
        slot->Queues = sa->IsOutbound ? 0 : _received.All;
        handle = (ulong)slot;
        return null;
    }

    /// <summary>The card gives way to a newcomer whose packets it would match and destroy.</summary>
    public override void Notice(Sa* sa)
    {
        if (sa->IsOutbound)
            return;
        *RivalsOf(sa) += IsRival(sa) ? 1 : 0;
        NicSlot* slot = _inbound.Find(sa->Settings.Spi);
        bool isItsOwn = sa->Session != null && sa->Session->Handle == (ulong)slot;
        if (slot != null && !isItsOwn && slot->Destination == sa->Settings.Destination)
            _inbound.TakeOffCard(slot);
    }

    public override void Forget(Sa* sa) => *RivalsOf(sa) -= IsRival(sa) ? 1 : 0;

    public override string? WhyGivenUp(ulong handle) => ((NicSlot*)handle)->OnCard.Session == 0 ? SharedSpi : null;

    /// <summary>
    /// An outbound key stays on the card until its frames have left: they would go out under a zero key, or the next
    /// SA's. An inbound key goes at once, but its SPI stays taken, so that no other SA gets the credit for its frames.
    /// </summary>
    public override void Detach(ulong handle)
    {
        var slot = (NicSlot*)handle;
        bool isInbound = _inbound.Find(slot->Spi) == slot;
        if (isInbound)
            _inbound.TakeOffCard(slot);
        (isInbound ? _inbound : _outbound).Retire(slot);
    }

    public override DeviceQueue CreateQueue(Pipeline pipeline, int worker) => new Queue(_card, pipeline.Gateway, Port);

    /// <summary>One empty poll may have begun before an SA went; two cannot have.</summary>
    public override void Receive(int queue, Mbuf** frames, int count) =>
        _received.Count(queue, count == 0 ? RingWatch.Turn / 2 : count);

    public override void NoteTransmitted(int queue, int count) => _transmitted.Count(queue, count);

    public override void Maintain(long now)
    {
        if (esp_card_is_lost(_card) != 0)
            throw new DeviceLostException($"{_device.Label}: the NIC was reset or removed, and has lost its SAs");
        if (_inbound.HasRetiring)
            _inbound.Advance(_received.TakeTurned());
        if (_outbound.HasRetiring)
            _outbound.Advance(HasSentAll() ? _transmitted.All : _transmitted.TakeTurned());
    }

    public override void Dispose()
    {
        _inbound.Clear();
        _outbound.Clear();
        base.Dispose();
    }

    private static bool IsRival(Sa* sa) => !sa->IsOutbound && sa->Settings.Lookup != SaLookup.Spi;

    private static string? WhyNot(Sa* sa, Cipher cipher) => sa->Settings switch
    {
        _ when cipher is not (Cipher.AesGcm8 or Cipher.AesGcm12 or Cipher.AesGcm16 or Cipher.ChaCha20Poly1305) =>
            "only AES-GCM and ChaCha20-Poly1305 are given to a NIC",
        { Destination.IsNone: true } => "the NIC needs the SA's destination",
        { Direction: Direction.In, Lookup: SaLookup.SpiDestinationSource } => "the NIC does not match by source",

        // Were the card's guess not the host's, a replay would pass for a packet 2^32 later.
        { Direction: Direction.In, Esn: true } => "the NIC does not say which extended sequence number it verified",

        // iavf's flag for ESN overwrites that for UDP.
        { Esn: true, UdpDestinationPort: not 0 } => "the NIC cannot combine extended sequence numbers with UDP",
        _ when sa->IsOutbound && sa->NeedsUdpChecksum => "the NIC cannot write the UDP checksum that IPv6 needs",
        _ => null,
    };

    private static string Explain(Refusal refusal) => refusal switch
    {
        Refusal.Mode => "the NIC lacks this mode",
        Refusal.Algorithm => "the NIC lacks this algorithm or size",
        Refusal.Esn => "the NIC lacks extended sequence numbers",
        Refusal.Udp => "the NIC lacks UDP encapsulation",
        Refusal.Flow => "the NIC's driver refused the flow rule",
        _ => "the NIC's driver refused the session",
    };

    private int* RivalsOf(Sa* sa) =>
        _rivals + (HashCode.Combine(sa->Settings.Spi, sa->Settings.Destination) & (RivalBuckets - 1));

    /// <summary>Whether the card has counted every frame it was given. On a quiet port no ring ever turns.</summary>
    private bool HasSentAll() => _device.TransmittedPackets - _transmittedAtStart == _transmitted.Total;

    private Refusal Add(in SaSettings settings, in KeyMaterial keys, InlineSa* added)
    {
        fixed (byte* key = keys.KeyAndSalt)
        {
            InlineSpec spec = new()
            {
                Key = key,
                Source = settings.Source.Bytes,
                Destination = settings.Destination.Bytes,
                Spi = settings.Spi,
                KeyLength = keys.KeyAndSalt.Length - CipherInfo.Of(keys.Cipher).SaltSize,
                IcvLength = keys.IcvSize,
                IpVersion = settings.Destination.Version,
                IsChaCha = keys.Cipher == Cipher.ChaCha20Poly1305 ? 1 : 0,
                IsEsn = settings.Esn ? 1 : 0,
                IsOutbound = settings.Direction == Direction.Out ? 1 : 0,
                IsTransport = settings.Mode == SaMode.Transport ? 1 : 0,
                UdpSourcePort = settings.UdpSourcePort,
                UdpDestinationPort = settings.UdpDestinationPort,
            };
            return esp_card_add(_card, &spec, added);
        }
    }

    private sealed class Queue(nint card, Gateway gateway, int portIndex) : DeviceQueue
    {
        private readonly Port* _port = gateway.Ports[portIndex];
        private readonly InlineFrame* _frames = gateway.Heap.Allocate<InlineFrame>(Burst.Size);
        private int _count;

        public override bool TrySeal(in DeviceJob job, int port)
        {
            if (port != portIndex || !IsPlainFrame(job, _port))
                return false;
            var slot = (NicSlot*)job.Handle;
            ulong queue = 1UL << job.Burst->Queue;
            if ((slot->Queues & queue) == 0)
                Interlocked.Or(ref slot->Queues, queue);
            _frames[_count++] = new()
            {
                Sa = &slot->OnCard,
                Buffer = job.Buffer,
                Sequence = ((ulong)job.Job->SequenceHigh << 32) | Wire.Read32(job.Job->Esp + 4),
                IsMarked = &job.Job->Ok,
                LinkLength = (ushort)_port->HeaderLength,
                NetworkLength = (ushort)(job.Job->Esp - job.Buffer->Data - _port->HeaderLength),
            };
            return true;
        }

        /// <summary>
        /// What the card failed on gets no second try. It has been decrypted, so a right guess of the plain text would
        /// have become the cipher text, and pass.
        /// </summary>
        public override bool TryOpen(in DeviceJob job, Packet* packet)
        {
            ulong verdict = job.Buffer->OffloadFlags & (Mbuf.Deciphered | Mbuf.DecipherFailed);
            if (verdict == 0 || packet->Port != portIndex || packet->Has(PacketTraits.Reassembled))
                return false;
            job.Job->Ok = verdict == Mbuf.Deciphered;
            return true;
        }

        public override void Poll()
        {
            if (_count > 0)
                esp_card_mark(card, _frames, _count);
            _count = 0;
        }
    }
}

namespace Esp.Core;

internal enum CaptureMode
{
    Decrypt, Encrypt,
}

/// <summary>Runs inside a burst, so it must not throw.</summary>
internal delegate void PacketSink(ReadOnlySpan<byte> ipPacket, long unixNanoseconds);

/// <summary>Runs packets from a file through a gateway that has no devices, on the caller's thread.</summary>
internal sealed unsafe class CaptureProcessor : IDisposable
{
    private const int Mtu = 65000;

    /// <summary>Packets carry no link, so padding "to the MTU" assumes Ethernet's.</summary>
    private const int EthernetMtu = 1500;

    private readonly Gateway _gateway;
    private readonly Pipeline _pipeline;
    private readonly int _port;
    private long _firstTime = -1;
    private long _now;

    public CaptureProcessor(CaptureMode mode, CryptoChoice crypto, PacketSink sink)
    {
        _port = mode == CaptureMode.Encrypt ? 0 : 1;
        _gateway = new([new() { Side = Side.Protected, Mtu = Mtu }, new() { Side = Side.Unprotected, Mtu = Mtu }],
            workers: 1, CipherSuite.Create(crypto), new SinkIo(sink), new IvLedger(), isCapture: true)
        {
            Audit = default,
        };
        _pipeline = _gateway.Pipelines[0];
        using ChangeWriter changes = new();
        foreach (int version in (int[])[4, 6])
        {
            Address via = new(Vector128<byte>.One, version);
            Name id = new($"everywhere{version}");
            changes.Put(new RouteSpec { Id = id, To = new(new(default, version), 0), Via = via, Port = 1 });
            changes.Put(new NeighborSpec { Id = id, Address = via, Mac = new(2), Port = 1 });
        }
        Apply(changes.Bytes);
    }

    public Counters Counters => *_pipeline.Counters;

    /// <summary>Takes SAs and policies, as a <see cref="ChangeWriter"/> has written them.</summary>
    public void Apply(ReadOnlySpan<byte> changes)
    {
        _gateway.Database.Apply(changes, _now);
        HashIndex<Entry> sas = _gateway.Sas.Ids;
        for (int i = 0; i < sas.Capacity; i++)
        {
            var sa = (Sa*)sas.At(i);
            if (sa != null && sa->Settings.Tfc.PadTo == TfcSettings.PadToMtu)
                sa->Settings.Tfc.PadTo = sa->PayloadThatFits(EthernetMtu - sa->OuterLength);
        }
    }

    /// <summary>The sink gets the result at once, unless the packet is a fragment that waits for others.</summary>
    public void Add(ReadOnlySpan<byte> ipPacket, long unixNanoseconds)
    {
        _firstTime = _firstTime < 0 ? unixNanoseconds : _firstTime;
        _now = Math.Clamp(unixNanoseconds - _firstTime, _now, long.MaxValue / 2);
        _pipeline.Counters->Received++;
        Mbuf* buffer = _pipeline.Allocate(ipPacket.Length, out byte* ip);
        if (buffer == null)
            return;
        buffer->Mark = unixNanoseconds;
        ipPacket.CopyTo(new(ip, ipPacket.Length));

        _pipeline.Begin(_pipeline.OwnBurst, 0, _now);
        Packet packet;
        int version = ipPacket.IsEmpty ? 0 : IpHeader.Version(ip);
        if (version is 4 or 6 && IpParser.Parse(buffer, ip, ipPacket.Length, version, _port, &packet))
        {
            packet.Traits |= PacketTraits.Own;
            if (_port == 0 || packet.Has(PacketTraits.Fragment) || _pipeline.Inbound.IsEsp(&packet))
                _pipeline.Resume(&packet);
            else
                _pipeline.Drop(buffer, DropReason.NotForUs);
        }
        else
        {
            _pipeline.Drop(buffer, DropReason.Malformed);
        }
        _pipeline.Finish(_pipeline.OwnBurst);
        DoChores();
    }

    /// <summary>Ends the capture: fragments that still wait are dropped.</summary>
    public void Flush()
    {
        _now += Reassembler.Timeout;
        DoChores();
    }

    public void Dispose() => _gateway.Dispose();

    private void DoChores()
    {
        while (_gateway.Housekeeper.HasWork(_now))
            _gateway.Housekeeper.Run(0, _now);
    }

    private sealed class SinkIo(PacketSink sink) : PacketIo
    {
        private const int EthernetHeader = 14;

        public override Mbuf* Allocate(int length)
        {
            int capacity = Mbuf.Headroom + length + Mbuf.Tailroom;
            var buffer = (Mbuf*)NativeMemory.Alloc((nuint)(sizeof(Mbuf) + capacity));
            *buffer = new() { Memory = (byte*)(buffer + 1), DataOffset = Mbuf.Headroom, Capacity = (ushort)capacity };
            return buffer;
        }

        public override void Free(Mbuf** buffers, int count)
        {
            for (int i = 0; i < count; i++)
                NativeMemory.Free(buffers[i]);
        }

        public override int Transmit(int port, int queue, Mbuf** frames, int count)
        {
            for (int i = 0; i < count; i++)
                sink(new(frames[i]->Data + EthernetHeader, frames[i]->DataLength - EthernetHeader),
                    frames[i]->Mark);
            Free(frames, count);
            return count;
        }
    }
}

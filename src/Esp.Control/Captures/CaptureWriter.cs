using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>Writes IP packets as pcap or pcapng, in this machine's byte order as both formats allow.</summary>
internal sealed class CaptureWriter
{
    private const uint PcapVersion = 2 | (4 << 16);

    private readonly Stream _stream;
    private readonly PcapngWriter? _pcapng;
    private readonly long _nanosecondsPerTick;

    public CaptureWriter(Stream stream, bool pcapng, bool nanoseconds)
    {
        (_stream, _pcapng, _nanosecondsPerTick) = (stream, pcapng ? new(stream) : null, nanoseconds ? 1 : 1000);
        if (_pcapng is not null)
        {
            _pcapng.AddInterface(LinkLayer.RawIp);
        }
        else
        {
            Words(nanoseconds ? PcapReader.NanosecondMagic : PcapReader.MicrosecondMagic, PcapVersion, 0, 0,
                PcapngWriter.SnapLength, LinkLayer.RawIp);
        }
    }

    public long Count { get; private set; }

    public void Write(ReadOnlySpan<byte> ipPacket, long unixNanoseconds)
    {
        Count++;
        if (_pcapng is not null)
        {
            _pcapng.Write(0, ipPacket, ipPacket.Length, unixNanoseconds);
            return;
        }
        (long seconds, long rest) = Math.DivRem(unixNanoseconds, 1_000_000_000);
        Words((uint)seconds, (uint)(rest / _nanosecondsPerTick), (uint)ipPacket.Length, (uint)ipPacket.Length);
        _stream.Write(ipPacket);
    }

    private void Words(params ReadOnlySpan<uint> words) => _stream.Write(MemoryMarshal.AsBytes(words));
}

using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>Writes IP packets as pcap or pcapng, in this machine's byte order as both formats allow.</summary>
internal sealed class CaptureWriter
{
    private const uint SnapLength = 262144;
    private readonly Stream _stream;
    private readonly bool _pcapng;
    private readonly long _nanosecondsPerTick;

    public CaptureWriter(Stream stream, bool pcapng, bool nanoseconds)
    {
        (_stream, _pcapng, _nanosecondsPerTick) = (stream, pcapng, nanoseconds || pcapng ? 1 : 1000);
        if (pcapng)
        {
            Words(PcapngReader.SectionHeader, 28, PcapngReader.ByteOrderMagic, Pair(1, 0), ~0u, ~0u, 28);
            Words(PcapngReader.InterfaceBlock, 32, LinkLayer.RawIp, SnapLength,
                Pair(PcapngReader.ResolutionOption, 1), 9, 0, 32);
        }
        else
        {
            Words(nanoseconds ? PcapReader.NanosecondMagic : PcapReader.MicrosecondMagic, Pair(2, 4), 0, 0, SnapLength,
                LinkLayer.RawIp);
        }
    }

    public long Count { get; private set; }

    public void Write(ReadOnlySpan<byte> ipPacket, long unixNanoseconds)
    {
        uint length = (uint)ipPacket.Length, padding = (0 - length) % 4, block = 32 + length + padding;
        (long seconds, long rest) = Math.DivRem(unixNanoseconds, 1_000_000_000);
        if (_pcapng)
            Words(PcapngReader.EnhancedPacket, block, 0, (uint)(unixNanoseconds >> 32), (uint)unixNanoseconds);
        else
            Words((uint)seconds, (uint)(rest / _nanosecondsPerTick));
        Words(length, length);
        _stream.Write(ipPacket);
        if (_pcapng)
        {
            _stream.Write("\0\0\0"u8[..(int)padding]);
            Words(block);
        }
        Count++;
    }

    private static uint Pair(ushort first, ushort second) => first | ((uint)second << 16);

    private void Words(params ReadOnlySpan<uint> words) => _stream.Write(MemoryMarshal.AsBytes(words));
}

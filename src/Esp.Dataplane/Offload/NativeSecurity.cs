using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Esp.Dataplane;

/// <summary>The twin of <c>native/dpdk/security.h</c>.</summary>
internal static unsafe partial class NativeSecurity
{
    private const string Library = "esp_dpdk";

    public enum Refusal
    {
        None, Mode, Algorithm, Esn, Udp, Session, Flow,
    }

    [LibraryImport(Library)]
    public static partial nint esp_card_open(ushort port, int sessions);

    [LibraryImport(Library)]
    public static partial int esp_card_is_lost(nint card);

    [LibraryImport(Library)]
    public static partial Refusal esp_card_add(nint card, InlineSpec* spec, InlineSa* sa);

    [LibraryImport(Library)]
    public static partial int esp_card_remove(nint card, InlineSa* sa);

    [LibraryImport(Library), SuppressGCTransition]
    public static partial void esp_card_mark(nint card, InlineFrame* frames, int count);

    [StructLayout(LayoutKind.Sequential, Pack = 8)]
    public struct InlineSpec
    {
        public byte* Key;
        public Vector128<byte> Source, Destination;
        public uint Spi;
        public int KeyLength, IcvLength, IpVersion, IsChaCha, IsEsn, IsOutbound, IsTransport;
        public ushort UdpSourcePort, UdpDestinationPort;
    }

    public struct InlineSa
    {
        public nint Session, Flow;
        public ulong NeedsMetadata;
    }

    public struct InlineFrame
    {
        public InlineSa* Sa;
        public Mbuf* Buffer;
        public ulong Sequence;
        public bool* IsMarked;
        public ushort LinkLength, NetworkLength;
    }
}

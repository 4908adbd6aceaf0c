using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>
/// The shim in <c>native/dpdk</c>, whose header describes each call, and the few DPDK functions that need none. Only
/// calls that cannot block skip the GC transition: a virtual device may enter the kernel to receive or transmit.
/// </summary>
internal static unsafe partial class Native
{
    private const string Library = "esp_dpdk";

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int esp_eal_start(int count, nint* arguments);

    [LibraryImport(Library)]
    public static partial nint esp_eal_take_error();

    [LibraryImport(Library)]
    public static partial void esp_eal_show_errors();

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int esp_port_open(string name, string arguments);

    [LibraryImport(Library)]
    public static partial int esp_port_describe(ushort port, PortInfo* info);

    [LibraryImport(Library)]
    public static partial int esp_port_configure(
        ushort port, ushort queues, ushort descriptors, int mtu, nint pool, int isInline);

    [LibraryImport(Library)]
    public static partial int esp_port_start(ushort port, ulong mac, int isVirtual, int isInline);

    [LibraryImport(Library)]
    public static partial void esp_port_read(ushort port, PortState* state);

    [LibraryImport(Library)]
    public static partial void esp_port_stop(ushort port);

    [LibraryImport(Library)]
    public static partial void esp_port_close(ushort port);

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial nint esp_pool_create(string name, int count, ushort capacity, int cache, int numaNode);

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial nint esp_paged_pool_create(string name, int count, int cache, int numaNode);

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int esp_xdp_receive_queues(string kernelInterface);

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial void esp_memif_remove_stale_socket(string path);

    [LibraryImport(Library), SuppressGCTransition]
    public static partial Mbuf* esp_allocate(nint pool);

    [LibraryImport(Library), SuppressGCTransition]
    public static partial void esp_free(Mbuf** buffers, int count);

    [LibraryImport(Library)]
    public static partial int esp_receive(ushort port, ushort queue, Mbuf** frames, ushort count);

    [LibraryImport(Library)]
    public static partial int esp_transmit(ushort port, ushort queue, Mbuf** frames, ushort count);

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial nint esp_ring_create(string name, int capacity);

    [LibraryImport(Library), SuppressGCTransition]
    public static partial int esp_ring_push(nint ring, void* item);

    [LibraryImport(Library), SuppressGCTransition]
    public static partial void* esp_ring_pop(nint ring);

    /// <summary>Gives the calling thread a buffer cache of its own.</summary>
    [LibraryImport(Library)]
    public static partial int rte_thread_register();

    [LibraryImport(Library)]
    public static partial int rte_mempool_in_use_count(nint pool);

    public struct PortInfo
    {
        public nint Driver;
        public Mac Mac;
        public int MaxQueues, MaxMtu, NumaNode, KernelMtu;
        public int HasReceiveChecksum, HasTransmitChecksum, HasRss, HasSecurity;
    }

    public struct PortState
    {
        public ulong ReceivedPackets, ReceivedBytes, TransmittedPackets, TransmittedBytes;
        public ulong Missed, ReceiveErrors, TransmitErrors;
        public uint SpeedMbps, IsUp;
    }
}

using Esp.Dataplane;

namespace Esp.Core.Tests;

public sealed unsafe class LayoutTests
{
    [Fact]
    public void Mbuf_agrees_with_DPDK() => AssertAgreesWithC(
    [
        .. Twin<Mbuf>("rte_mbuf", "buf_addr data_off ol_flags pkt_len data_len buf_len tx_offload dynfield1[7]"),
        ("RTE_PKTMBUF_HEADROOM", Mbuf.Headroom),
        ("RTE_MBUF_F_RX_IP_CKSUM_MASK", Mbuf.IpChecksumMask),
        ("RTE_MBUF_F_RX_IP_CKSUM_GOOD", Mbuf.IpChecksumGood),
        ("RTE_MBUF_F_TX_IPV6 | RTE_MBUF_F_TX_UDP_CKSUM", Mbuf.TransmitIpv6UdpChecksum),
        ("rte_mbuf_tx_offload(18, 40, 0, 0, 0, 0, 0)", 18 | (40 << 7)),
    ]);

    [Fact]
    public void The_shims_structures_agree_with_their_twins() => AssertAgreesWithC(
    [
        .. Twin<Native.PortInfo>("esp_port_info",
            "driver mac max_queues max_mtu numa_node kernel_mtu has_rx_checksum has_tx_checksum has_rss unused"),
        .. Twin<Native.PortState>("esp_port_state",
            "rx_packets rx_bytes tx_packets tx_bytes missed rx_errors tx_errors speed_mbps is_up"),
    ]);

    [Fact]
    public void An_SAs_parts_do_not_overlap()
    {
        Sa sa = default;
        Assert.InRange((byte*)(&sa.Entry + 1) - (byte*)&sa, 0, (byte*)&sa.Cipher - (byte*)&sa);
        Assert.InRange((byte*)(&sa.Settings + 1) - (byte*)&sa, 0, (byte*)&sa.Older - (byte*)&sa);
        Assert.Equal((Sa.Hot + 128, 0), (sizeof(Sa), Sa.Hot % 64));
    }

    [Fact]
    public void Hot_structures_fill_whole_cache_lines() =>
        Assert.Equal([64, 64, 64, 128], [sizeof(Packet), sizeof(Rule), sizeof(LearnedNeighbor), sizeof(SaState)]);

    /// <summary>The size, and each field's offset, given C's names in the order of the C# fields.</summary>
    private static IEnumerable<(string, ulong)> Twin<T>(string name, string fields) where T : unmanaged
    {
        Assert.Equal(typeof(T).GetFields().Count(field => !field.IsStatic), fields.Split(' ').Length);
        return typeof(T).GetFields().Where(field => !field.IsStatic)
            .Zip(fields.Split(' '), (field, twin) =>
                ($"offsetof(struct {name}, {twin})", (ulong)Marshal.OffsetOf<T>(field.Name)))
            .Append(($"sizeof(struct {name})", (ulong)sizeof(T)));
    }

    private static void AssertAgreesWithC((string Expression, ulong Value)[] facts)
    {
        using Scratch scratch = new();
        IEnumerable<string> prints = facts.Select(fact => $"printf(\"%lu\\n\", (unsigned long)({fact.Expression}));");
        File.WriteAllText(scratch.PathOf("facts.c"),
            $"#include \"shim.h\"\nint main(void) {{ {string.Concat(prints)} }}\n");
        string[] flags = scratch.Run("pkg-config", "--cflags", "libdpdk")
            .Split([' ', '\n'], StringSplitOptions.RemoveEmptyEntries);
        scratch.Run("gcc", [.. flags, "-I", Repository.File("native/dpdk"), "-o", "facts", "facts.c"]);

        string[] values = scratch.Run(scratch.PathOf("facts")).Split('\n');
        Assert.Equal(facts.Select((fact, i) => (fact.Expression, values[i])),
            facts.Select(fact => (fact.Expression, $"{fact.Value}")));
    }
}

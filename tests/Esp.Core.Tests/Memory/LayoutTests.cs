using Esp.Dataplane;

namespace Esp.Core.Tests;

public sealed unsafe class LayoutTests
{
    [Fact]
    public void Mbuf_agrees_with_DPDK() => AssertAgreesWithC(
    [
        .. Twin<Mbuf>("rte_mbuf",
            "buf_addr data_off ol_flags pkt_len data_len buf_len tx_offload dynfield1[5] dynfield1[7]"),
        ("RTE_PKTMBUF_HEADROOM", Mbuf.Headroom),
        ("RTE_MBUF_F_RX_IP_CKSUM_MASK", Mbuf.IpChecksumMask),
        ("RTE_MBUF_F_RX_IP_CKSUM_GOOD", Mbuf.IpChecksumGood),
        ("RTE_MBUF_F_RX_SEC_OFFLOAD", Mbuf.Deciphered),
        ("RTE_MBUF_F_RX_SEC_OFFLOAD_FAILED", Mbuf.DecipherFailed),
        ("RTE_MBUF_F_TX_IPV6 | RTE_MBUF_F_TX_UDP_CKSUM", Mbuf.TransmitIpv6UdpChecksum),
        ("rte_mbuf_tx_offload(18, 40, 0, 0, 0, 0, 0)", 18 | (40 << 7)),
    ]);

    [Fact]
    public void The_shims_structures_agree_with_their_twins() => AssertAgreesWithC(
    [
        .. Twin<Native.PortInfo>("esp_port_info",
            "driver mac max_queues max_mtu numa_node kernel_mtu has_rx_checksum has_tx_checksum has_rss has_security"),
        .. Twin<Native.PortState>("esp_port_state",
            "rx_packets rx_bytes tx_packets tx_bytes missed rx_errors tx_errors speed_mbps is_up"),
        .. Twin<NativeCryptodev.SessionSpec>("esp_session_spec", "key integrity_key cipher integrity key_length "
            + "salt_length integrity_key_length iv_length icv_length is_esn is_outbound"),
        .. Twin<NativeCryptodev.Request>("esp_request", "session buffer esp length sequence_high is_ok pending"),
        .. Twin<NativeSecurity.InlineSpec>("esp_inline_spec", "key source destination spi key_length icv_length "
            + "ip_version is_chacha is_esn is_outbound is_transport udp_source_port udp_destination_port"),
        .. Twin<NativeSecurity.InlineSa>("esp_inline_sa", "session flow needs_metadata"),
        .. Twin<NativeSecurity.InlineFrame>("esp_inline_frame",
            "sa buffer sequence is_marked link_length network_length"),
        ("ESP_NO_FLOW", (ulong)NativeSecurity.Refusal.Flow),
    ]);

    [Fact]
    public void An_SAs_parts_do_not_overlap()
    {
        Sa sa = default;
        Assert.InRange((byte*)(&sa.Entry + 1) - (byte*)&sa, 0, (byte*)&sa.Cipher - (byte*)&sa);
        Assert.InRange((byte*)(&sa.Settings + 1) - (byte*)&sa, 0, (byte*)&sa.WalkedPackets - (byte*)&sa);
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
            "#include \"shim.h\"\n#include \"cryptodev.h\"\n#include \"security.h\"\n"
            + $"int main(void) {{ {string.Concat(prints)} }}\n");
        string[] flags = scratch.Run("pkg-config", "--cflags", "libdpdk")
            .Split([' ', '\n'], StringSplitOptions.RemoveEmptyEntries);
        scratch.Run("gcc", [.. flags, "-I", Repository.File("native/dpdk"), "-o", "facts", "facts.c"]);

        string[] values = scratch.Run(scratch.PathOf("facts")).Split('\n');
        Assert.Equal(facts.Select((fact, i) => (fact.Expression, values[i])),
            facts.Select(fact => (fact.Expression, $"{fact.Value}")));
    }
}

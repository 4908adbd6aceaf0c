/* Opens and sets up Ethernet devices, with whatever offloads they have. */
#include "shim.h"

#include <errno.h>
#include <net/if.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_vect.h>
#include <stdbool.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

/* Clear traffic spreads over the queues by flow, and ESP by peer or, where the device can, by SPI. */
static const uint64_t RSS_FIELDS = RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_ESP;

static int find_port(const char *name)
{
    uint16_t port = 0;
    RTE_ETH_FOREACH_DEV(port)
    {
        struct rte_eth_dev_info device;
        if (rte_eth_dev_info_get(port, &device) == 0 && strcmp(rte_dev_name(device.device), name) == 0) {
            return port;
        }
    }
    return -ENODEV;
}

int esp_port_open(const char *name, const char *arguments)
{
    int port = find_port(name);
    return port >= 0 || rte_dev_probe(arguments) != 0 ? port : find_port(name);
}

static int kernel_mtu(unsigned interface)
{
    struct ifreq request = {0};
    if (interface == 0 || if_indextoname(interface, request.ifr_name) == NULL) {
        return 0;
    }
    int handle = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    int status = ioctl(handle, SIOCGIFMTU, &request);
    close(handle);
    return status == 0 ? request.ifr_mtu : 0;
}

static uint32_t max_mtu(const struct rte_eth_dev_info *device)
{
    return RTE_MIN((uint32_t)device->max_mtu, device->max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN);
}

static uint64_t mac_of(uint16_t port)
{
    uint64_t mac = 0;
    struct rte_ether_addr address;
    if (rte_eth_macaddr_get(port, &address) == 0) {
        memcpy(&mac, &address, sizeof address);
    }
    return mac;
}

int esp_port_describe(uint16_t port, struct esp_port_info *info)
{
    struct rte_eth_dev_info device;
    int status = rte_eth_dev_info_get(port, &device);
    if (status != 0) {
        return status;
    }
    *info = (struct esp_port_info){
        .driver = device.driver_name,
        .mac = mac_of(port),
        .max_queues = RTE_MIN(device.max_rx_queues, device.max_tx_queues),
        .max_mtu = (int32_t)max_mtu(&device),
        .numa_node = rte_eth_dev_socket_id(port),
        .kernel_mtu = kernel_mtu(device.if_index),
        .has_rx_checksum = (device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_IPV4_CKSUM) != 0,
        .has_tx_checksum = (device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_UDP_CKSUM) != 0,
        .has_rss = (device.flow_type_rss_offloads & RSS_FIELDS) != 0,
        .has_security = (device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_SECURITY) != 0 &&
                        (device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_SECURITY) != 0 &&
                        rte_eth_dev_get_sec_ctx(port) != NULL,
    };
    return 0;
}

int esp_port_configure(uint16_t port, uint16_t queues, uint16_t descriptors, uint32_t mtu, struct rte_mempool *pool,
                       int is_inline)
{
    struct rte_eth_dev_info device;
    int status = rte_eth_dev_info_get(port, &device);
    if (status != 0) {
        return status;
    }
    esp_is_memif[port] = strcmp(device.driver_name, "net_memif") == 0;
    uint64_t rss = queues > 1 ? device.flow_type_rss_offloads & RSS_FIELDS : 0;
    struct rte_eth_conf settings = {
        .rxmode.mq_mode = rss != 0 ? RTE_ETH_MQ_RX_RSS : RTE_ETH_MQ_RX_NONE,
        .rxmode.mtu = RTE_MIN(mtu, max_mtu(&device)),
        .rxmode.offloads = device.rx_offload_capa & RTE_ETH_RX_OFFLOAD_IPV4_CKSUM,
        .txmode.offloads = device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_UDP_CKSUM,
        .rx_adv_conf.rss_conf.rss_hf = rss,
    };
    if (is_inline) {
        /* Without these a driver ignores the mark on a frame, and sends its plain text. */
        settings.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_SECURITY;
        settings.txmode.offloads =
            RTE_ETH_TX_OFFLOAD_SECURITY | (device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM);
    }
    uint16_t rx_descriptors = descriptors;
    uint16_t tx_descriptors = descriptors;
    unsigned node = (unsigned)rte_eth_dev_socket_id(port);
    status = rte_eth_dev_configure(port, queues, queues, &settings);
    if (status == 0) {
        status = rte_eth_dev_adjust_nb_rx_tx_desc(port, &rx_descriptors, &tx_descriptors);
    }
    for (uint16_t queue = 0; status == 0 && queue < queues; queue++) {
        status = rte_eth_rx_queue_setup(port, queue, rx_descriptors, node, NULL, pool);
        if (status == 0) {
            status = rte_eth_tx_queue_setup(port, queue, tx_descriptors, node, NULL);
        }
    }
    return status;
}

/* Groups need every multicast frame. The packet path checks addresses itself, so taking in too much does no harm.
 * A virtual device keeps its address, which may be a kernel interface's. */
int esp_port_start(uint16_t port, uint64_t mac, int is_virtual, int is_inline)
{
    struct rte_ether_addr address;
    memcpy(&address, &mac, sizeof address);
    bool has_mac = mac == mac_of(port) || (!is_virtual && rte_eth_dev_default_mac_addr_set(port, &address) == 0);

    /* A driver picks its receive routine as it starts, and iavf's vector ones leave out the cipher's verdict. */
    uint16_t width = rte_vect_get_max_simd_bitwidth();
    (void)rte_vect_set_max_simd_bitwidth(is_inline ? RTE_VECT_SIMD_DISABLED : width);
    int status = rte_eth_dev_start(port);
    (void)rte_vect_set_max_simd_bitwidth(width);
    if (status == 0 && (!has_mac || rte_eth_allmulticast_enable(port) != 0)) {
        (void)rte_eth_promiscuous_enable(port);
    }
    return status;
}

void esp_port_read(uint16_t port, struct esp_port_state *state)
{
    struct rte_eth_stats totals = {0};
    struct rte_eth_link link = {0};
    (void)rte_eth_stats_get(port, &totals);
    (void)rte_eth_link_get_nowait(port, &link);
    *state = (struct esp_port_state){
        .rx_packets = totals.ipackets,
        .rx_bytes = totals.ibytes,
        .tx_packets = totals.opackets,
        .tx_bytes = totals.obytes,
        .missed = totals.imissed + totals.rx_nombuf,
        .rx_errors = totals.ierrors,
        .tx_errors = totals.oerrors,
        .speed_mbps = link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed,
        .is_up = link.link_status,
    };
}

void esp_port_stop(uint16_t port)
{
    (void)rte_eth_dev_stop(port);
}

void esp_port_close(uint16_t port)
{
    (void)rte_eth_dev_close(port);
}

#include "card/port.h"

#include <rte_eal.h>
#include <rte_ethdev.h>
#include <sched.h>
#include <stdexcept>

namespace {

constexpr uint16_t DESCRIPTORS = 512;
constexpr uint16_t LONGEST = 9728;
constexpr unsigned BUFFERS = 2047;

rte_mempool *pool;

void succeed(int result, const std::string &what)
{
    if (result < 0) {
        throw std::runtime_error("DPDK cannot " + what);
    }
}

} // namespace

void Port::start_dpdk()
{
    // The EAL pins its thread. A simulation is better off wherever the system has room for it.
    cpu_set_t allowed;
    succeed(sched_getaffinity(0, sizeof allowed, &allowed), "read the CPU affinity");
    std::vector<std::string> words = {"esp-fpga-card", "--lcores=0@" + std::to_string(sched_getcpu()), "--no-huge",
                                      "--no-pci", "--no-shconf", "--no-telemetry", "--iova-mode=va", "-m64",
                                      "--log-level=error"};
    std::vector<char *> arguments;
    arguments.reserve(words.size());
    for (std::string &word : words) {
        arguments.push_back(word.data());
    }
    succeed(rte_eal_init(static_cast<int>(arguments.size()), arguments.data()), "start");
    succeed(sched_setaffinity(0, sizeof allowed, &allowed), "restore the CPU affinity");
    pool = rte_pktmbuf_pool_create("frames", BUFFERS, 0, 0, RTE_PKTMBUF_HEADROOM + LONGEST, SOCKET_ID_ANY);
    succeed(pool != nullptr ? 0 : -1, "allocate buffers");
}

Port::Port(const std::string &device)
{
    rte_eth_conf settings{};
    succeed(rte_dev_probe(device.c_str()), "open " + device);
    succeed(rte_eth_dev_get_port_by_name(device.substr(0, device.find(',')).c_str(), &id), "find " + device);
    succeed(rte_eth_dev_configure(id, 1, 1, &settings), "configure " + device);
    succeed(rte_eth_rx_queue_setup(id, 0, DESCRIPTORS, SOCKET_ID_ANY, nullptr, pool), "receive from " + device);
    succeed(rte_eth_tx_queue_setup(id, 0, DESCRIPTORS, SOCKET_ID_ANY, nullptr), "send to " + device);
    succeed(rte_eth_dev_start(id), "start " + device);
    // Some virtual devices have no filter to turn off.
    rte_eth_promiscuous_enable(id);
}

Port::~Port()
{
    rte_eth_dev_stop(id);
    rte_eth_dev_close(id);
}

bool Port::receive(Bytes &frame) const
{
    rte_mbuf *buffer = nullptr;
    if (rte_eth_rx_burst(id, 0, &buffer, 1) == 0) {
        return false;
    }
    frame.clear();
    for (const rte_mbuf *part = buffer; part != nullptr; part = part->next) {
        const uint8_t *start = rte_pktmbuf_mtod(part, const uint8_t *);
        frame.insert(frame.end(), start, start + part->data_len);
    }
    rte_pktmbuf_free(buffer);
    return !frame.empty();
}

void Port::send(const Bytes &frame) const
{
    rte_mbuf *buffer = rte_pktmbuf_alloc(pool);
    char *start = buffer != nullptr ? rte_pktmbuf_append(buffer, static_cast<uint16_t>(frame.size())) : nullptr;
    if (start != nullptr) {
        std::copy(frame.begin(), frame.end(), start);
    }
    if (start == nullptr || rte_eth_tx_burst(id, 0, &buffer, 1) == 0) {
        rte_pktmbuf_free(buffer);
    }
}

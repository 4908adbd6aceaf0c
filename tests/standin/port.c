/* Stands between the gateway and a virtual port: offers the offloads, and keeps a transmit ring that can stall. */
#include "nic.h"

#include <fcntl.h>
#include <rte_ethdev.h>
#include <rte_vect.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

/* From the driver header. */
int rte_security_dynfield_register(void);

enum { RING = 1024 };

struct nic nic = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* The port that was configured with a security offload. It has one queue. */
static int own_port = -1;
static struct rte_eth_fp_ops real;
static struct rte_mbuf *ring[RING];
static uint16_t queued, sealed;
static bool gives_verdicts;
static rte_eth_dev_cb_fn on_reset;
static void *on_reset_argument;

void misuse(const char *what)
{
    (void)fprintf(stderr, "stand-in NIC: %s\n", what);
    nic.panel->misuses++;
}

bool map_panel(void)
{
    const char *model = getenv("STAND_IN_MODEL");
    const char *panel = getenv("STAND_IN_PANEL");
    if (nic.panel == NULL && model != NULL && panel != NULL && rte_security_dynfield_register() >= 0) {
        nic.is_ixgbe = strcmp(model, "ixgbe") == 0;
        nic.panel = mmap(NULL, sizeof *nic.panel, PROT_READ | PROT_WRITE, MAP_SHARED, open(panel, O_RDWR), 0);
    }
    return nic.panel != NULL;
}

void *rte_eth_dev_get_sec_ctx(uint16_t port_id)
{
    (void)port_id;
    return map_panel() ? &security_context : NULL;
}

int rte_eth_dev_info_get(uint16_t port_id, struct rte_eth_dev_info *dev_info)
{
    int status = REAL(rte_eth_dev_info_get)(port_id, dev_info);
    dev_info->rx_offload_capa |= RTE_ETH_RX_OFFLOAD_SECURITY;
    dev_info->tx_offload_capa |= RTE_ETH_TX_OFFLOAD_SECURITY | RTE_ETH_TX_OFFLOAD_IPV4_CKSUM;
    return status;
}

int rte_eth_dev_configure(uint16_t port_id, uint16_t nb_rx_queue, uint16_t nb_tx_queue,
                          const struct rte_eth_conf *eth_conf)
{
    struct rte_eth_conf plain = *eth_conf;
    bool has_rx_offload = (plain.rxmode.offloads & RTE_ETH_RX_OFFLOAD_SECURITY) != 0;
    bool has_tx_offload = (plain.txmode.offloads & RTE_ETH_TX_OFFLOAD_SECURITY) != 0;
    if (has_rx_offload || has_tx_offload) {
        own_port = port_id;
        nic.has_rx_offload = has_rx_offload;
        nic.has_tx_offload = has_tx_offload;
    }
    plain.rxmode.offloads = plain.txmode.offloads = 0;
    return REAL(rte_eth_dev_configure)(port_id, nb_rx_queue, nb_tx_queue, &plain);
}

int rte_eth_dev_callback_register(uint16_t port_id, enum rte_eth_event_type event, rte_eth_dev_cb_fn cb_fn,
                                  void *cb_arg)
{
    if (port_id == own_port && event == RTE_ETH_EVENT_INTR_RESET) {
        on_reset = cb_fn;
        on_reset_argument = cb_arg;
    }
    return REAL(rte_eth_dev_callback_register)(port_id, event, cb_fn, cb_arg);
}

static void work_on_ring(void)
{
    if (!nic.panel->is_stalled && queued > 0) {
        while (sealed < queued) {
            seal_frame(ring[sealed++]);
        }
        uint16_t sent = real.tx_pkt_burst(real.txq.data[0], ring, queued);
        sealed = queued -= sent;
        memmove(ring, ring + sent, queued * sizeof(void *));
    }
    nic.panel->queued = queued;
}

static uint16_t transmit(void *queue, struct rte_mbuf **frames, uint16_t count)
{
    uint16_t taken = 0;
    (void)queue;
    pthread_mutex_lock(&nic.lock);
    while (taken < count && queued < RING) {
        ring[queued++] = frames[taken++];
    }
    work_on_ring();
    pthread_mutex_unlock(&nic.lock);
    return taken;
}

static uint16_t receive(void *queue, struct rte_mbuf **frames, uint16_t count)
{
    count = real.rx_pkt_burst(queue, frames, count);
    pthread_mutex_lock(&nic.lock);
    if (nic.panel->is_reset && on_reset != NULL) {
        clear_slots();
        on_reset(own_port, RTE_ETH_EVENT_INTR_RESET, on_reset_argument, NULL);
        nic.panel->is_reset = 0;
    }
    work_on_ring();
    for (uint16_t i = 0; i < count; i++) {
        open_frame(frames[i], gives_verdicts);
    }
    pthread_mutex_unlock(&nic.lock);
    return count;
}

int rte_eth_dev_start(uint16_t port_id)
{
    int status = REAL(rte_eth_dev_start)(port_id);
    if (status == 0 && port_id == own_port) {
        if (nic.is_ixgbe) {
            clear_slots();
        }
        gives_verdicts = nic.is_ixgbe || rte_vect_get_max_simd_bitwidth() < RTE_VECT_SIMD_128;
        real = rte_eth_fp_ops[port_id];
        rte_eth_fp_ops[port_id].rx_pkt_burst = receive;
        rte_eth_fp_ops[port_id].tx_pkt_burst = transmit;
    }
    return status;
}

int rte_eth_dev_close(uint16_t port_id)
{
    nic.is_closed |= port_id == own_port;
    return REAL(rte_eth_dev_close)(port_id);
}

/* What the dataplane needs of DPDK that C# cannot call by itself: inline functions, and structures too large to mirror.
 * Functions that return int give 0 or a count, or a negative errno. */
#ifndef ESP_SHIM_H
#define ESP_SHIM_H

#include <rte_mbuf.h>
#include <rte_ring.h>
#include <stdbool.h>
#include <stdint.h>

/* eal.c */
int esp_eal_start(int count, char **arguments);
/* The first error that DPDK has logged since the last call, or "". */
const char *esp_eal_take_error(void);
/* From now on, DPDK's errors go to standard error. */
void esp_eal_show_errors(void);

/* port.c. The two structures have twins in Native.cs. */
struct esp_port_info {
    const char *driver;
    uint64_t mac;
    int32_t max_queues, max_mtu, numa_node;
    /* Of the kernel's interface behind a virtual device; 0 if there is none. */
    int32_t kernel_mtu;
    int32_t has_rx_checksum, has_tx_checksum, has_rss, has_security;
};

struct esp_port_state {
    uint64_t rx_packets, rx_bytes, tx_packets, tx_bytes, missed, rx_errors, tx_errors;
    uint32_t speed_mbps, is_up;
};

/* Returns the port's number. */
int esp_port_open(const char *name, const char *arguments);
int esp_port_describe(uint16_t port, struct esp_port_info *info);
int esp_port_configure(uint16_t port, uint16_t queues, uint16_t descriptors, uint32_t mtu, struct rte_mempool *pool,
                       int is_inline);
int esp_port_start(uint16_t port, uint64_t mac, int is_virtual, int is_inline);
void esp_port_read(uint16_t port, struct esp_port_state *state);
void esp_port_stop(uint16_t port);
void esp_port_close(uint16_t port);

/* xdp.c. Of a kernel interface. */
int esp_xdp_receive_queues(const char *interface);

/* memif.c */
extern bool esp_is_memif[];
void esp_memif_remove_stale_socket(const char *path);
int esp_memif_receive(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
int esp_memif_transmit(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);

/* buffers.c */
struct rte_mempool *esp_pool_create(const char *name, uint32_t count, uint16_t capacity, uint32_t cache, int numa_node);
/* Each buffer, with its headers, is one page. AF_XDP needs that. */
struct rte_mempool *esp_paged_pool_create(const char *name, uint32_t count, uint32_t cache, int numa_node);
struct rte_mbuf *esp_allocate(struct rte_mempool *pool);
void esp_free(struct rte_mbuf **buffers, uint32_t count);
int esp_receive(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
int esp_transmit(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count);
/* One thread at a time may push, and any may pop. */
struct rte_ring *esp_ring_create(const char *name, uint32_t capacity);
int esp_ring_push(struct rte_ring *ring, void *item);
void *esp_ring_pop(struct rte_ring *ring);

#endif

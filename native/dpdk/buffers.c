/* Packet buffers, and DPDK's inline functions that move them. */
#include "shim.h"

#include <rte_eal.h>
#include <rte_ethdev.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_memzone.h>

static struct rte_mempool *create_empty(const char *name, uint32_t count, uint16_t capacity, uint32_t cache, int node,
                                        unsigned flags)
{
    struct rte_pktmbuf_pool_private sizes = {.mbuf_data_room_size = capacity};
    struct rte_mempool *pool =
        rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + capacity, cache, sizeof sizes, node, flags);
    if (pool == NULL || rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) != 0) {
        return NULL;
    }
    rte_pktmbuf_pool_init(pool, &sizes);
    return pool;
}

/* On small pages DPDK starts each buffer on a page of its own, so the headers of a whole burst fall into one cache set
 * and evict each other. Without huge pages devices see virtual addresses, so the buffers may as well be packed. */
static struct rte_mempool *create_packed(const char *name, uint32_t count, uint16_t capacity, uint32_t cache, int node)
{
    struct rte_mempool *pool = create_empty(name, count, capacity, cache, node, RTE_MEMPOOL_F_NO_IOVA_CONTIG);
    if (pool == NULL) {
        return NULL;
    }
    size_t bytes = (size_t)(count + 1) * (pool->header_size + pool->elt_size + pool->trailer_size);
    const struct rte_memzone *zone = rte_memzone_reserve_aligned(name, bytes, node, 0, RTE_PGSIZE_4K);
    if (zone == NULL || rte_mempool_populate_iova(pool, zone->addr, zone->iova, bytes, NULL, NULL) != (int)count) {
        return NULL;
    }
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}

struct rte_mempool *esp_pool_create(const char *name, uint32_t count, uint16_t capacity, uint32_t cache, int numa_node)
{
    return rte_eal_has_hugepages() ? rte_pktmbuf_pool_create(name, count, cache, 0, capacity, numa_node)
                                   : create_packed(name, count, capacity, cache, SOCKET_ID_ANY);
}

/* The kernel takes the pool as one stretch of memory, and a NIC cannot fill a buffer that lies across two pages. */
struct rte_mempool *esp_paged_pool_create(const char *name, uint32_t count, uint32_t cache, int numa_node)
{
    uint16_t capacity = RTE_PGSIZE_4K - RTE_MEMPOOL_ALIGN - sizeof(struct rte_mbuf);
    int node = rte_eal_has_hugepages() ? numa_node : SOCKET_ID_ANY;
    size_t bytes = (size_t)count * RTE_PGSIZE_4K;
    struct rte_mempool *pool = create_empty(name, count, capacity, cache, node, RTE_MEMPOOL_F_NO_SPREAD);
    const struct rte_memzone *zone = rte_memzone_reserve_aligned(name, bytes, node, 0, RTE_PGSIZE_4K);
    if (pool == NULL || zone == NULL ||
        rte_mempool_populate_virt(pool, zone->addr, bytes, zone->hugepage_sz, NULL, NULL) != (int)count) {
        return NULL;
    }
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}

struct rte_mbuf *esp_allocate(struct rte_mempool *pool)
{
    return rte_pktmbuf_alloc(pool);
}

void esp_free(struct rte_mbuf **buffers, uint32_t count)
{
    rte_pktmbuf_free_bulk(buffers, count);
}

int esp_receive(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count)
{
    return esp_is_memif[port] ? esp_memif_receive(port, queue, frames, count)
                              : rte_eth_rx_burst(port, queue, frames, count);
}

int esp_transmit(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t count)
{
    return esp_is_memif[port] ? esp_memif_transmit(port, queue, frames, count)
                              : rte_eth_tx_burst(port, queue, frames, count);
}

struct rte_ring *esp_ring_create(const char *name, uint32_t capacity)
{
    return rte_ring_create(name, capacity, SOCKET_ID_ANY, RING_F_SP_ENQ | RING_F_EXACT_SZ);
}

int esp_ring_push(struct rte_ring *ring, void *item)
{
    return rte_ring_enqueue(ring, item);
}

void *esp_ring_pop(struct rte_ring *ring)
{
    void *item = NULL;
    return rte_ring_dequeue(ring, &item) == 0 ? item : NULL;
}

/* Preloaded, this takes over ports 0 (protected) and 1 (unprotected). One of them has packets waiting; the other counts
 * what leaves, and checks one packet in 4,099 in full. Its settings come in variables named WIRE_*, from harness.py. */
#include "wire.h"

#include <dlfcn.h>
#include <pthread.h>
#include <rte_cycles.h>
#include <rte_ethdev.h>
#include <rte_random.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { LAN, WAN, MAX_QUEUES = 8, MAX_BURST = 256, CHECK_EVERY = 4099, RING_SIZE = 1024, GAP = 256 };
/* A prime number of packets, so that sizes and tunnels meet in every combination. */
enum { SIZE_PATTERN = 4093 };
enum { BEYOND_THE_CACHE = 10000, PREFETCH_BYTES = 4096 };

/* Each half is used by one worker at a time. */
struct queue {
    struct {
        void *handle;
        struct rte_mempool *pool;
        /* This queue's part of the variants. */
        unsigned first, end, next, next_size;
        uint64_t start, offered, missed;
    } in __rte_cache_aligned;
    struct {
        void *handle;
        uint64_t returned, checked, wrong, reordered, last_stamp;
    } out __rte_cache_aligned;
};

struct load load;
static struct queue queues[MAX_QUEUES];
static unsigned queue_count;
/* These, their frames and each of their tag steps lie in the order that they are sent. With many tunnels the generator
 * then streams through memory, and like a NIC does not make the gateway wait for it. */
static struct variant *variants;
static __m128i *tag_steps[TAG_STEPS];
static uint8_t size_pattern[SIZE_PATTERN];
/* 0 offers packets as fast as the gateway takes them. */
static double ticks_per_packet;
static bool stamps;

static double setting(const char *name)
{
    const char *text = getenv(name);
    return text == NULL ? 0 : strtod(text, NULL);
}

/* A packet's number, or at a set rate the time when it arrived. It lies in the mbuf's room for applications. */
static uint64_t *stamp_of(struct rte_mbuf *buffer)
{
    return RTE_PTR_ADD(buffer, 112);
}

/* At a set rate, packets arrive whether the gateway polls or not, and are lost once a receive ring would be full. */
static uint16_t count_arrived(struct queue *queue, uint16_t wanted)
{
    if (queue->in.start == 0) {
        queue->in.start = rte_rdtsc();
    }
    uint64_t arrived = (uint64_t)((double)(rte_rdtsc() - queue->in.start) / ticks_per_packet);
    uint64_t waiting = arrived - queue->in.offered - queue->in.missed;
    queue->in.missed += waiting > RING_SIZE ? waiting - RING_SIZE : 0;
    return RTE_MIN(waiting, wanted);
}

static void fill(struct queue *queue, struct rte_mbuf *buffer, unsigned sequence_at)
{
    unsigned place = queue->in.next;
    struct variant *tunnel = variants + place;
    struct variant *variant = tunnel + size_pattern[queue->in.next_size];
    queue->in.next = place + load.size_count == queue->in.end ? queue->in.first : place + load.size_count;
    queue->in.next_size = queue->in.next_size + 1 == SIZE_PATTERN ? 0 : queue->in.next_size + 1;
    buffer->port = load.encrypting ? LAN : WAN;
    buffer->pkt_len = buffer->data_len = variant->bytes;
    uint8_t *frame = rte_pktmbuf_mtod(buffer, uint8_t *);
    memcpy(frame, variant->frame, variant->bytes);
    /* The CPU's own prefetcher stops at the end of each page. */
    for (unsigned at = 0; load.tunnels > BEYOND_THE_CACHE && at < variant->bytes; at += RTE_CACHE_LINE_SIZE) {
        rte_prefetch1(variant->frame + PREFETCH_BYTES + at);
    }
    if (sequence_at != 0) {
        uint32_t sequence = htonl(++tunnel->sequence);
        for (unsigned size = 0; size < load.size_count; size++) {
            tunnel[size].tag ^= tag_steps[__builtin_ctz(tunnel->sequence)][place + size];
        }
        memcpy(frame + sequence_at, &sequence, sizeof sequence);
        memcpy(frame + variant->bytes - TAG, &variant->tag, TAG);
    }
}

static uint16_t offer(void *handle, struct rte_mbuf **burst, uint16_t count)
{
    struct queue *queue = queues;
    while (queue->in.handle != handle) {
        if (++queue == queues + queue_count) {
            return 0;
        }
    }
    count = RTE_MIN(ticks_per_packet > 0 ? count_arrived(queue, count) : count, MAX_BURST);
    if (count == 0 || rte_pktmbuf_alloc_bulk(queue->in.pool, burst, count) != 0) {
        return 0;
    }
    unsigned sequence_at = sequence_offset();
    for (unsigned i = 0; i < count; i++) {
        fill(queue, burst[i], sequence_at);
    }
    for (unsigned i = 0; stamps && i < count; i++) {
        uint64_t number = queue->in.offered + queue->in.missed + i + 1;
        *stamp_of(burst[i]) =
            ticks_per_packet > 0 ? queue->in.start + (uint64_t)((double)number * ticks_per_packet) : number;
    }
    queue->in.offered += count;
    return count;
}

static uint16_t offer_nothing(void *handle __rte_unused, struct rte_mbuf **burst __rte_unused,
                              uint16_t count __rte_unused)
{
    return 0;
}

static uint16_t discard(void *handle __rte_unused, struct rte_mbuf **burst, uint16_t count)
{
    rte_pktmbuf_free_bulk(burst, count);
    return count;
}

static uint16_t collect(void *handle, struct rte_mbuf **burst, uint16_t count)
{
    struct queue *queue = queues + queue_count - 1;
    while (queue > queues && queue->out.handle != handle) {
        queue--;
    }
    uint64_t now = ticks_per_packet > 0 ? rte_rdtsc() : 0;
    for (unsigned i = 0; stamps && i < count; i++) {
        queue->out.reordered += *stamp_of(burst[i]) < queue->out.last_stamp;
        queue->out.last_stamp = *stamp_of(burst[i]);
        if (now != 0) {
            record_latency(now - queue->out.last_stamp);
        }
    }
    unsigned sample = CHECK_EVERY - 1 - queue->out.returned % CHECK_EVERY;
    queue->out.returned += count;
    if (sample < count) {
        queue->out.checked++;
        queue->out.wrong += !is_correct(rte_pktmbuf_mtod(burst[sample], uint8_t *), burst[sample]->data_len);
    }
    return discard(handle, burst, count);
}

static struct queue totals(void)
{
    struct queue sum = {0};
    for (const volatile struct queue *queue = queues; queue < queues + queue_count; queue++) {
        sum.in.offered += queue->in.offered;
        sum.in.missed += queue->in.missed;
        sum.out.returned += queue->out.returned;
        sum.out.checked += queue->out.checked;
        sum.out.wrong += queue->out.wrong;
        sum.out.reordered += queue->out.reordered;
    }
    return sum;
}

static void *report(void *unused __rte_unused)
{
    while (totals().out.returned < 100000 + 2UL * load.tunnels) {
        usleep(10000);
    }
    usleep((unsigned)(setting("WIRE_WARM_UP") * 1e6));
    forget_latencies();
    uint64_t start = rte_rdtsc();
    struct queue before = totals();
    usleep((unsigned)(setting("WIRE_SECONDS") * 1e6));
    struct queue after = totals();
    double seconds = (double)(rte_rdtsc() - start) / (double)rte_get_tsc_hz();

    FILE *result = fopen(getenv("WIRE_RESULT"), "w");
    (void)fprintf(result,
                  "{\"mpps\": %.3f, \"offered\": %lu, \"returned\": %lu, \"missed\": %lu, \"reordered\": %lu,"
                  " \"checked\": %lu, \"wrong\": %lu, \"p50\": %.2f, \"p99\": %.2f, \"p999\": %.2f}\n",
                  (double)(after.out.returned - before.out.returned) / seconds / 1e6,
                  after.in.offered - before.in.offered, after.out.returned - before.out.returned,
                  after.in.missed - before.in.missed, after.out.reordered, after.out.checked, after.out.wrong,
                  latency_microseconds(0.5), latency_microseconds(0.99), latency_microseconds(0.999));
    (void)fclose(result);
    return NULL;
}

/* Untouched pages cost nothing. */
static void *map(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    madvise(memory, bytes, MADV_HUGEPAGE);
    return memory;
}

/* Each queue's part starts on cache lines of its own. */
static void prepare_queue(unsigned index, bool is_random)
{
    struct queue *queue = queues + index;
    unsigned count = (load.tunnels + queue_count - 1 - index) / queue_count;
    unsigned *order = calloc(count, sizeof *order);
    for (unsigned i = 0; i < count; i++) {
        unsigned other = is_random ? rte_rand_max(i + 1) : i;
        order[i] = order[other];
        order[other] = i * queue_count + index;
    }
    queue->in.first = queue->in.next = index == 0 ? 0 : queues[index - 1].in.end + GAP;
    queue->in.end = queue->in.first + count * load.size_count;
    uint8_t *frame = map((size_t)count * load.size_count * MAX_FRAME);
    for (unsigned i = 0; i < count * load.size_count; i++) {
        __m128i steps[TAG_STEPS];
        struct variant *variant = variants + queue->in.first + i;
        variant->frame = frame;
        prepare_variant(variant, order[i / load.size_count], load.sizes[i % load.size_count], steps);
        frame += RTE_ALIGN_CEIL(variant->bytes, 16);
        for (int k = 0; sequence_offset() != 0 && k < TAG_STEPS; k++) {
            tag_steps[k][queue->in.first + i] = steps[k];
        }
    }
    free(order);
}

/* Simple IMIX: 7 small, 4 middling and 1 large, in random order. The large one is cut to fit a tunnel. */
static void prepare_imix(void)
{
    load.sizes[0] = 64;
    load.sizes[1] = 570;
    load.sizes[2] = 1400;
    load.size_count = 3;
    for (unsigned i = 0; i < SIZE_PATTERN; i++) {
        unsigned other = rte_rand_max(i + 1);
        size_pattern[i] = size_pattern[other];
        size_pattern[other] = (i % 12 >= 7) + (i % 12 == 11);
    }
}

static void prepare_load(void)
{
    load = (struct load){
        .encrypting = setting("WIRE_ENCRYPT") != 0,
        .ipv6 = setting("WIRE_IPV6") != 0,
        .esn = setting("WIRE_ESN") != 0,
        .udp = setting("WIRE_UDP") != 0,
        .suite = (enum suite)setting("WIRE_SUITE"),
        .tunnels = (unsigned)setting("WIRE_TUNNELS"),
        .sizes = {(unsigned)setting("WIRE_BYTES")},
        .size_count = 1,
    };
    queue_count = (unsigned)setting("WIRE_QUEUES");
    if (queue_count < 1 || queue_count > MAX_QUEUES || load.tunnels < queue_count || load.sizes[0] > MAX_IP) {
        rte_exit(2, "wire: the WIRE_ variables do not describe a load\n");
    }
    ticks_per_packet = setting("WIRE_MPPS") > 0 ? (double)rte_get_tsc_hz() / setting("WIRE_MPPS") / 1e6 : 0;
    stamps = ticks_per_packet > 0 || setting("WIRE_ORDER") != 0;
    rte_srand(1);
    if (load.sizes[0] == 0) {
        prepare_imix();
    }
    size_t count = (size_t)load.tunnels * load.size_count + (size_t)MAX_QUEUES * GAP;
    variants = map(count * sizeof *variants);
    for (int k = 0; k < TAG_STEPS; k++) {
        tag_steps[k] = map(count * sizeof **tag_steps);
    }
    for (unsigned i = 0; i < queue_count; i++) {
        prepare_queue(i, setting("WIRE_RANDOM") != 0);
    }
}

#define REAL(function) ((typeof(&(function)))dlsym(RTLD_NEXT, #function))

int rte_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, unsigned socket,
                           const struct rte_eth_rxconf *options, struct rte_mempool *pool)
{
    if (variants == NULL) {
        prepare_load();
    }
    if (port == (load.encrypting ? LAN : WAN) && queue < queue_count) {
        queues[queue].in.pool = pool;
    }
    return REAL(rte_eth_rx_queue_setup)(port, queue, descriptors, socket, options, pool);
}

int rte_eth_dev_start(uint16_t port)
{
    int status = REAL(rte_eth_dev_start)(port);
    if (status != 0 || port > WAN) {
        return status;
    }
    struct rte_eth_fp_ops *operations = &rte_eth_fp_ops[port];
    bool is_loaded = port == (load.encrypting ? LAN : WAN);
    for (unsigned i = 0; i < queue_count; i++) {
        *(is_loaded ? &queues[i].in.handle : &queues[i].out.handle) =
            is_loaded ? operations->rxq.data[i] : operations->txq.data[i];
    }
    operations->rx_pkt_burst = is_loaded ? offer : offer_nothing;
    operations->tx_pkt_burst = is_loaded ? discard : collect;
    if (is_loaded) {
        pthread_t reporter = 0;
        pthread_create(&reporter, NULL, report, NULL);
    }
    return 0;
}

/* wire: a NIC in memory for any program that links DPDK dynamically. docs/performance.md explains the method, and
 * loads.py mirrors the addresses and keys. */
#ifndef WIRE_H
#define WIRE_H

#include <immintrin.h>
#include <stdbool.h>
#include <stdint.h>

enum { ETHERNET = 14, TAG = 16, MAX_IP = 1440, MAX_FRAME = 1600, MAX_SIZES = 3 };
enum suite { GCM128, GCM256, CBC_SHA256, CHACHA };

struct load {
    bool encrypting, ipv6, esn, udp;
    enum suite suite;
    unsigned tunnels;
    unsigned sizes[MAX_SIZES], size_count;
};

/* One size of one tunnel's packets, as the gateway receives them. */
struct variant {
    __m128i tag;
    uint8_t *frame;
    uint32_t sequence;
    uint32_t bytes;
};

/* A GCM tag is linear in the sequence number, so a fresh, valid packet costs one XOR: step k is the tag's change when
 * the low k+1 bits flip. The IV repeats, which a receiver cannot notice and only a load generator may do. */
enum { TAG_STEPS = 32 };

extern struct load load;

/* packets.c */
/* Writes the frame where the variant points, and the tag's steps if the load numbers its packets. */
void prepare_variant(struct variant *variant, unsigned tunnel, unsigned ip_bytes, __m128i steps[TAG_STEPS]);
bool is_correct(uint8_t *frame, unsigned bytes);
/* Where a received frame holds its sequence number; 0 if the load does not number its packets. */
unsigned sequence_offset(void);

/* latency.c. Times are in ticks of the time stamp counter. */
void record_latency(uint64_t ticks);
void forget_latencies(void);
double latency_microseconds(double quantile);

#endif

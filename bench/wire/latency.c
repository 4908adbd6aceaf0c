/* A histogram of the time that packets spend in the gateway. One thread at a time records. */
#include "wire.h"

#include <rte_cycles.h>
#include <string.h>

enum { TICKS_PER_BUCKET = 128, BUCKETS = 1 << 20 };

static uint32_t buckets[BUCKETS];

void record_latency(uint64_t ticks)
{
    buckets[RTE_MIN(ticks / TICKS_PER_BUCKET, (uint64_t)BUCKETS - 1)]++;
}

void forget_latencies(void)
{
    memset(buckets, 0, sizeof buckets);
}

double latency_microseconds(double quantile)
{
    double left = 0;
    for (unsigned i = 0; i < BUCKETS; i++) {
        left += buckets[i] * quantile;
    }
    unsigned bucket = 0;
    while (left > 0 && bucket < BUCKETS) {
        left -= buckets[bucket++];
    }
    return 1e6 * bucket * TICKS_PER_BUCKET / (double)rte_get_tsc_hz();
}

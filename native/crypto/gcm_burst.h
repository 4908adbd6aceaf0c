// AES-GCM for ESP (RFC 4106) over a burst. The including file defines vec and its operations.
#pragma once

#include "gcm_packet.h"

enum {
    BATCH = 32,
    KEYS_AHEAD = 8,
};

// What the tags of a batch are made from, laid out so that one vector takes LANES packets.
struct tag_parts {
    vec hashes[BATCH];
    __m128i masks[BATCH];
    uint64_t lengths[BATCH][2];
    __m128i h[BATCH];
};

INLINE void prefetch_key(const struct cipher_job *job, bool long_schedule)
{
    const struct gcm_key *key = job->key;
    const uint8_t *middle = &key->rounds;
    UNROLLED for (ptrdiff_t line = -2; line < 3; line++) {
        __builtin_prefetch(middle + line * 64);
    }
    if (long_schedule) {
        __builtin_prefetch(middle + 3 * 64);
    }
    if (job->length > 96) {
        __builtin_prefetch(middle - 3 * 64);
        __builtin_prefetch(middle - 4 * 64);
    }
}

// Completes the tags of up to LANES packets, one in each lane.
INLINE void finish_tags(struct cipher_job *jobs, const struct tag_parts *parts, size_t at, size_t count, bool seal)
{
    vec hashes = sum_lanes(&parts->hashes[at]) ^ reduce(multiply(load(parts->lengths[at]), load(&parts->h[at])));
    __m128i tags[LANES];
    split_lanes(reverse_bytes(hashes) ^ load(&parts->masks[at]), tags);
    UNROLLED for (size_t i = 0; i < LANES; i++) {
        if (i < count) {
            struct cipher_job *job = &jobs[at + i];
            uint8_t *icv = job->esp + GCM_PAYLOAD_OFFSET + job->length;
            if (seal) {
                store_icv(icv, job->key, tags[i]);
            } else {
                job->ok = icv_matches(icv, job->key, tags[i]);
            }
        }
    }
}

INLINE void run_burst(struct cipher_job *jobs, uint32_t count, bool seal)
{
    struct tag_parts parts;
    struct schedule schedule = {0};
    const struct cipher_job *end = jobs + count;
    for (uint32_t i = 1; i < count && i < KEYS_AHEAD; i++) {
        if (jobs[i].key != jobs[i - 1].key) {
            prefetch_key(&jobs[i], true);
        }
    }
    while (jobs < end) {
        size_t size = end - jobs < BATCH ? end - jobs : BATCH;
        for (size_t i = 0; i < size; i++) {
            const struct cipher_job *job = &jobs[i];
            if (job->key != schedule.key) {
                load_schedule(&schedule, job->key);
                if (job + KEYS_AHEAD < end) {
                    prefetch_key(job + KEYS_AHEAD, schedule.key->rounds > 10);
                }
            }
            parts.lengths[i][0] = (uint64_t)job->length * 8;
            parts.lengths[i][1] = schedule.key->aad_bits;
            parts.h[i] = *gcm_power(schedule.key, 1);
            parts.hashes[i] = run_packet(job, &schedule, &parts.masks[i], seal);
        }
        size_t at = 0;
        for (; at + LANES <= size; at += LANES) {
            finish_tags(jobs, &parts, at, LANES, seal);
        }
        if (at < size) {
            finish_tags(jobs, &parts, at, size - at, seal);
        }
        jobs += size;
    }
}

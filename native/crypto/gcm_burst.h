// AES-GCM for ESP (RFC 4106) over a burst. The including file defines vec and its operations.
#pragma once

#include "gcm_packet.h"

enum {
    BATCH = 64,
    // How many jobs ahead to prefetch.
    KEYS_AHEAD = 4,
    DATA_AHEAD = 3,
    INTO_L2 = 2, // which can have more misses in flight than L1
    WIPED_FRAME_SIZE = 512,
};

// What the tags of a batch are made from, laid out so that one vector takes LANES packets.
struct tag_parts {
    vec hashes[1 + BATCH]; // the first takes what the first packet finds left over
    __m128i masks[BATCH];
    uint64_t lengths[BATCH][2];
    __m128i h[BATCH];
};

// With many SAs each line comes from DRAM, so this asks only for those that the job's length calls for. The key's
// size cannot be read without waiting, so the caller guesses it.
INLINE void prefetch_key(const struct cipher_job *job, bool long_schedule)
{
    const struct gcm_key *key = job->key;
    const uint8_t *middle = &key->rounds;
    UNROLLED for (ptrdiff_t line = -2; line < 3; line++) {
        __builtin_prefetch(middle + line * CACHE_LINE, 0, INTO_L2);
    }
    if (long_schedule) {
        __builtin_prefetch(&key->round_keys[14], 0, INTO_L2);
    }

    size_t size = GCM_PAYLOAD_OFFSET + (size_t)job->length;
    if (size + 16 > (size_t)2 * CACHE_LINE) {
        size_t last_piece = (size - VECTOR_SIZE - 1) % STRIDE_SIZE + VECTOR_SIZE + 1;
        size_t least = size > MAX_PIECE_SIZE ? STRIDE_SIZE : 0;
        size_t reach = last_piece + 16 > least ? last_piece + 16 : least;
        UNROLLED for (size_t back = (size_t)3 * CACHE_LINE; back <= MAX_PIECE_SIZE + CACHE_LINE; back += CACHE_LINE) {
            __builtin_prefetch(middle - (back < reach ? back : reach), 0, INTO_L2);
        }
    }
}

// Completes the tags of up to LANES packets, one in each lane.
INLINE void finish_tags(struct cipher_job *jobs, const struct tag_parts *parts, size_t at, size_t count, bool seal)
{
    struct products lengths = {0};
    multiply_add(&lengths, load(parts->lengths[at]), load(&parts->h[at]));
    __m128i tags[LANES];
    split_lanes(reverse_bytes(sum_lanes(&parts->hashes[1 + at]) ^ reduce(lengths)) ^ load(&parts->masks[at]), tags);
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

INLINE void finish_batch(struct cipher_job *jobs, size_t count, const struct tag_parts *parts, bool seal)
{
    size_t at = 0;
    for (; at + LANES <= count; at += LANES) {
        finish_tags(jobs, parts, at, LANES, seal);
    }
    if (at < count) {
        // Lanes never mix here, so the stale ones do no harm.
        finish_tags(jobs, parts, at, count - at, seal);
    }
}

// `end` is that of the whole burst, for prefetching.
INLINE void run_batch(
    struct cipher_job *jobs, size_t count, const struct cipher_job *end, struct tag_parts *parts, bool seal)
{
    struct schedule schedule;
    load_schedule(&schedule, jobs->key);
    struct leftover leftover = {.powers = (const __m128i *)GCM_COUNTERS}; // zero times anything
    const struct cipher_job *job = jobs;
    for (size_t i = 0; i < count; i++, job++) {
        if (job->key != schedule.key) {
            load_schedule(&schedule, job->key);
            if (end - job > KEYS_AHEAD) {
                prefetch_key(job + KEYS_AHEAD, schedule.key->rounds > 10);
            }
        }
        parts->lengths[i][0] = (uint64_t)job->length * 8;
        parts->lengths[i][1] = schedule.key->aad_bits;
        parts->h[i] = *gcm_power(schedule.key, 1);

        struct packet packet = begin_packet(job, &schedule);
        packet.tag_mask = &parts->masks[i];
        packet.result = &parts->hashes[1 + i];
        run_packet(&packet, end - job > DATA_AHEAD ? job + DATA_AHEAD : job, &leftover, seal);
    }
    UNROLLED for (int step = 0; step < LEFTOVER_STEPS; step++) {
        if (seal) {
            hash_leftover(&leftover, step, &parts->hashes[count]);
        }
    }
    finish_batch(jobs, count, parts, seal);
}

#define NOINLINE static __attribute__((noinline))

NOINLINE void seal_batch(struct cipher_job *jobs, size_t count, const struct cipher_job *end, struct tag_parts *parts)
{
    run_batch(jobs, count, end, parts, true);
}

NOINLINE void open_batch(struct cipher_job *jobs, size_t count, const struct cipher_job *end, struct tag_parts *parts)
{
    run_batch(jobs, count, end, parts, false);
}

// Overwrites the frame of either function above, where the compiler may have spilled something of the AES key.
NOINLINE void wipe_frame(void)
{
    volatile vec frame[WIPED_FRAME_SIZE / VECTOR_SIZE];
    UNROLLED for (size_t i = 0; i < WIPED_FRAME_SIZE / VECTOR_SIZE; i++) {
        frame[i] = (vec){0};
    }
}

INLINE void run_burst(struct cipher_job *jobs, size_t count, bool seal)
{
    _Pragma("clang loop unroll(disable)") for (size_t i = 1; i < count && i <= KEYS_AHEAD; i++) {
        if (jobs[i].key != jobs[i - 1].key) {
            prefetch_key(&jobs[i], true);
        }
    }
    struct tag_parts parts;
    for (size_t at = 0; at < count; at += BATCH) {
        (seal ? seal_batch : open_batch)(jobs + at, count - at < BATCH ? count - at : BATCH, jobs + count, &parts);
    }
    wipe_frame();
    clear_registers();
}

// Cuts a packet into pieces: strides, then one last piece. The including file defines vec.
#pragma once

#include "gcm_piece.h"

enum { MAX_PIECE_SIZE = MAX_PIECE * VECTOR_SIZE };

INLINE struct packet begin_packet(const struct cipher_job *job, const struct schedule *schedule)
{
    // Loaded from here, the IV falls where the counter block has it (RFC 4106 4).
    vec iv = broadcast(_mm_loadu_si128((const __m128i *)(job->esp + 4))) & broadcast(_mm_set_epi32(0, -1, -1, 0));
    return (struct packet){
        .job = job,
        .key = schedule->key,
        .schedule = schedule,
        .at = job->esp,
        .left = GCM_PAYLOAD_OFFSET + (size_t)job->length,
        .counters = (const uint8_t *)GCM_COUNTERS,
        .nonce = iv ^ round_key(schedule, 0),
    };
}

// Runs a piece, and asks for the same part of a later packet. The caller has just touched the first two lines of each.
INLINE void fetch_and_run(
    struct packet *packet, struct shape shape, const struct cipher_job *later, struct leftover *leftover, bool seal)
{
    const uint8_t *part = later->esp + (packet->at - packet->job->esp);
    int end = shape.vectors * VECTOR_SIZE;
    UNROLLED for (int offset = 0; offset < end; offset += CACHE_LINE) {
        if (!shape.first || end > 2 * CACHE_LINE) {
            __builtin_prefetch(part + offset + CACHE_LINE - 1);
        }
    }
    run_piece(packet, shape, leftover, seal);
}

INLINE void run_last_piece(
    struct packet *packet, bool first, const struct cipher_job *later, struct leftover *leftover, bool seal)
{
    _Static_assert(MAX_PIECE == 5, "a case for each size");
    size_t whole = (packet->left - 1) / VECTOR_SIZE;
    if (first && whole == 0) {
        fetch_and_run(packet, (struct shape){1, first, true, false}, later, leftover, seal);
    } else if (first && HALF_ROUNDS_PAY && packet->left <= VECTOR_SIZE * 3 / 2) {
        // Only in so short a packet is the saving worth another case.
        fetch_and_run(packet, (struct shape){2, first, true, true}, later, leftover, seal);
    } else if (whole < 2) {
        fetch_and_run(packet, (struct shape){2, first, true, false}, later, leftover, seal);
    } else if (whole < 3) {
        fetch_and_run(packet, (struct shape){3, first, true, false}, later, leftover, seal);
    } else if (whole < 4) {
        fetch_and_run(packet, (struct shape){4, first, true, false}, later, leftover, seal);
    } else {
        fetch_and_run(packet, (struct shape){5, first, true, false}, later, leftover, seal);
    }
}

INLINE void run_packet(struct packet *packet, const struct cipher_job *later, struct leftover *leftover, bool seal)
{
    if (packet->left <= MAX_PIECE_SIZE) {
        run_last_piece(packet, true, later, leftover, seal);
        return;
    }
    fetch_and_run(packet, (struct shape){.vectors = STRIDE, .first = true}, later, leftover, seal);
    if (packet->left > MAX_PIECE_SIZE) {
        UNROLLED for (int i = 0; i < STRIDE; i += 2) {
            packet->stride_halves[i / 2] = add_halves(stride_power(packet, i), stride_power(packet, i + 1));
        }
        do {
            fetch_and_run(packet, (struct shape){.vectors = STRIDE}, later, leftover, seal);
        } while (packet->left > MAX_PIECE_SIZE);
    }
    run_last_piece(packet, false, later, leftover, seal);
}

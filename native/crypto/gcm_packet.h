// Encrypts and hashes one packet. The including file defines vec and its operations.
//
// SPI, sequence number and IV fill exactly one block, which is treated as block 0 of the payload. In its lane AES
// computes the tag's mask E(J0) and GHASH takes the AAD, so neither needs a vector of its own.
#pragma once

#include "ghash.h"

#define UNROLLED _Pragma("clang loop unroll(full)")

enum {
    VECTOR_SIZE = LANES * 16,
    STRIDE_SIZE = STRIDE * VECTOR_SIZE,
    // The last piece of a long packet has at least two vectors, so that every lane of the running hash meets a power.
    MAX_PIECE = STRIDE + 1,
};

// Vectors that are ready for GHASH.
struct piece {
    vec blocks[MAX_PIECE];
};

// The round keys that every key size uses. They stay in registers, where there are enough, until the key changes.
struct schedule {
    const struct gcm_key *key;
    vec first[10];
    vec last;
};

struct packet {
    const struct schedule *schedule;
    const struct cipher_job *job;
    const struct gcm_key *key;
    uint8_t *at;
    uint32_t left; // bytes from there to the ICV
    vec nonce;     // with the first round key applied
    const uint8_t *counters;
    vec hash;      // a Horner sum in each lane
    __m128i *tag_mask;
};

INLINE vec load(const void *from)
{
    vec value;
    __builtin_memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store(void *to, vec value)
{
    __builtin_memcpy(to, &value, sizeof value);
}

INLINE void load_schedule(struct schedule *schedule, const struct gcm_key *key)
{
    schedule->key = key;
    UNROLLED for (int round = 0; round < 10; round++) {
        schedule->first[round] = broadcast(key->round_keys[round]);
    }
    schedule->last = broadcast(key->round_keys[key->rounds]);
}

INLINE vec round_key(const struct schedule *schedule, int round)
{
    return KEYS_IN_REGISTERS && round < 10 ? schedule->first[round] : broadcast(schedule->key->round_keys[round]);
}

INLINE struct packet begin_packet(const struct cipher_job *job, const struct schedule *schedule, __m128i *tag_mask)
{
    // Loaded from here, the IV falls where the counter block has it (RFC 4106 4).
    vec iv = broadcast(_mm_loadu_si128((const __m128i *)(job->esp + 4))) & broadcast(_mm_set_epi32(0, -1, -1, 0));
    return (struct packet){
        .job = job,
        .key = schedule->key,
        .schedule = schedule,
        .tag_mask = tag_mask,
        .at = job->esp,
        .left = GCM_PAYLOAD_OFFSET + job->length,
        .nonce = iv ^ round_key(schedule, 0),
        .counters = (const uint8_t *)GCM_COUNTERS,
    };
}

INLINE void start_aes(struct packet *packet, vec *states, int count)
{
    UNROLLED for (int i = 0; i < count; i++) {
        states[i] = packet->nonce ^ load(packet->counters);
        packet->counters += VECTOR_SIZE;
    }
}

INLINE void run_round(const struct schedule *schedule, int round, vec *states, int count)
{
    vec key = round_key(schedule, round);
    UNROLLED for (int i = 0; i < count; i++) {
        states[i] = aes_round(states[i], key);
    }
}

// The rounds after the ninth, whose number depends on the key's size.
INLINE void finish_aes(const struct schedule *schedule, vec *states, int count)
{
    const struct gcm_key *key = schedule->key;
    if (key->rounds > 10) {
        run_round(schedule, 10, states, count);
        run_round(schedule, 11, states, count);
        if (key->rounds > 12) {
            run_round(schedule, 12, states, count);
            run_round(schedule, 13, states, count);
        }
    }
    vec last = KEYS_IN_REGISTERS ? schedule->last : broadcast(key->round_keys[key->rounds]);
    UNROLLED for (int i = 0; i < count; i++) {
        states[i] = aes_last_round(states[i], last);
    }
}

// Reverses the blocks of a packet's first vector, and turns its header into the AAD (RFC 4106 5).
INLINE vec reverse_first(const struct packet *packet, vec blocks)
{
#define REVERSED 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0
    static const _Alignas(64) int8_t ORDERS[2][64] = {
        {-1, -1, -1, -1, -1, -1, -1, -1, 7, 6, 5, 4, 3, 2, 1, 0, REVERSED, REVERSED, REVERSED},
        {-1, -1, -1, -1, 7, 6, 5, 4, -1, -1, -1, -1, 3, 2, 1, 0, REVERSED, REVERSED, REVERSED},
    };
#undef REVERSED
    if (packet->key->esn) {
        return with_sequence_high(shuffle_bytes(blocks, load(ORDERS[1])), packet->job);
    }
    return shuffle_bytes(blocks, load(ORDERS[0]));
}

// Where a piece lies in its packet. Always known at compile time.
struct shape {
    int vectors;
    bool first;
    bool last;
};

INLINE bool is_partial(struct shape shape, int vector)
{
    return shape.last && vector == shape.vectors - 1;
}

INLINE byte_mask last_part(const struct packet *packet, struct shape shape)
{
    return first_bytes(packet->left - (shape.vectors - 1) * VECTOR_SIZE);
}

INLINE vec load_vector(const struct packet *packet, struct shape shape, int i)
{
    const uint8_t *from = packet->at + (size_t)i * VECTOR_SIZE;
    return is_partial(shape, i) ? load_part(from, last_part(packet, shape)) : load(from);
}

INLINE vec for_hashing(const struct packet *packet, struct shape shape, int i, vec ciphertext)
{
    return shape.first && i == 0 ? reverse_first(packet, ciphertext) : reverse_bytes(ciphertext);
}

// Applies the key stream in place, and leaves the result in `written`.
INLINE void apply_stream(struct packet *packet, struct shape shape, vec *stream, struct piece *written)
{
    static const _Alignas(64) int64_t HEADER_LANE[8] = {-1, -1};
    if (shape.first) {
        *packet->tag_mask = first_lane(stream[0]);
        stream[0] &= ~load(HEADER_LANE);
    }
    UNROLLED for (int i = 0; i < shape.vectors; i++) {
        uint8_t *to = packet->at + (size_t)i * VECTOR_SIZE;
        vec out = load_vector(packet, shape, i);
        if (is_partial(shape, i)) {
            out = store_part(to, last_part(packet, shape), out, stream[i]);
        } else {
            out ^= stream[i];
            store(to, out);
        }
        written->blocks[i] = for_hashing(packet, shape, i, out);
    }
}

// Multiplies vector i of a piece. Before the last piece all lanes take the same power, so they stay independent. In the
// last, each block takes its own, down to H^2: H^1 is for the length block. Lanes behind the payload hold zero.
INLINE void hash_vector(struct packet *packet, struct shape shape, int i, vec blocks, struct products *sum)
{
    vec powers = shape.last ? load(gcm_power(packet->key, (packet->left + 15) / 16 + 1) + (size_t)i * LANES)
                            : broadcast(*gcm_power(packet->key, (size_t)(STRIDE - i) * LANES));
    if (i == 0) {
        *sum = multiply(blocks ^ packet->hash, powers);
    } else {
        multiply_add(sum, blocks, powers);
    }
    if (i == shape.vectors - 1) {
        packet->hash = reduce(*sum);
    }
}

// Runs AES over a piece, with GHASH between its rounds so that both units work at once. Opening hashes the same
// piece. Sealing hashes the one before, which waits in `pending`.
INLINE void run_piece(struct packet *packet, struct shape shape, struct piece *pending, bool seal)
{
    struct shape hashed = seal ? (struct shape){.vectors = shape.first ? 0 : STRIDE} : shape;
    struct products sum;
    vec states[MAX_PIECE];
    start_aes(packet, states, shape.vectors);
    UNROLLED for (int round = 1; round < 10; round++) {
        run_round(packet->schedule, round, states, shape.vectors);
        int i = round / 2;
        if (round % 2 == 1 && i < hashed.vectors) {
            vec blocks = seal ? pending->blocks[i] : for_hashing(packet, shape, i, load_vector(packet, shape, i));
            hash_vector(packet, hashed, i, blocks, &sum);
        }
    }
    finish_aes(packet->schedule, states, shape.vectors);
    apply_stream(packet, shape, states, pending);

    if (!shape.last) {
        packet->at += STRIDE_SIZE;
        packet->left -= STRIDE_SIZE;
    } else if (seal) {
        UNROLLED for (int i = 0; i < shape.vectors; i++) {
            hash_vector(packet, shape, i, pending->blocks[i], &sum);
        }
    }
}

INLINE void run_last_piece(struct packet *packet, bool first, struct piece *pending, bool seal)
{
    _Static_assert(MAX_PIECE == 5, "a case for each size");
    if (first && packet->left <= VECTOR_SIZE) {
        run_piece(packet, (struct shape){1, first, true}, pending, seal);
    } else if (packet->left <= 2 * VECTOR_SIZE) {
        run_piece(packet, (struct shape){2, first, true}, pending, seal);
    } else if (packet->left <= 3 * VECTOR_SIZE) {
        run_piece(packet, (struct shape){3, first, true}, pending, seal);
    } else if (packet->left <= 4 * VECTOR_SIZE) {
        run_piece(packet, (struct shape){4, first, true}, pending, seal);
    } else {
        run_piece(packet, (struct shape){5, first, true}, pending, seal);
    }
}

// Returns lanes whose sum is the reversed tag, but for the length block.
INLINE vec run_packet(const struct cipher_job *job, const struct schedule *schedule, __m128i *tag_mask, bool seal)
{
    struct packet packet = begin_packet(job, schedule, tag_mask);
    struct piece pending;
    if (packet.left <= MAX_PIECE * VECTOR_SIZE) {
        run_last_piece(&packet, true, &pending, seal);
    } else {
        run_piece(&packet, (struct shape){STRIDE, true, false}, &pending, seal);
        while (packet.left > MAX_PIECE * VECTOR_SIZE) {
            run_piece(&packet, (struct shape){STRIDE, false, false}, &pending, seal);
        }
        run_last_piece(&packet, false, &pending, seal);
    }
    return packet.hash;
}

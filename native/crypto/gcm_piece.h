// Encrypts and hashes a piece of a packet: a few vectors, in straight-line code. The including file defines vec.
//
// SPI, sequence number and IV fill exactly one block, which is treated as block 0 of the payload. In its lane AES
// computes the tag's mask E(J0) and GHASH takes the AAD, so neither needs a vector of its own.
#pragma once

#include "aes_vectors.h"
#include "ghash.h"

enum {
    STRIDE = 4, // vectors in every piece but the last
    // The last piece of a long packet has at least two vectors, so that every lane of the running hash meets a power.
    MAX_PIECE = STRIDE + 1,
    STRIDE_SIZE = STRIDE * VECTOR_SIZE,
};
_Static_assert(MAX_PIECE * LANES + 1 <= GCM_POWERS, "a power for each block of a piece, and one for the lengths");

// A piece's size and its place in the packet. Always known at compile time.
struct shape {
    int vectors;
    bool first;
    bool last;
    bool half; // the last vector is at most half full
};

struct packet {
    const struct cipher_job *job;
    const struct gcm_key *key;
    const struct schedule *schedule;
    uint8_t *at;
    size_t left; // bytes from there to the ICV
    const uint8_t *counters;
    __m128i *tag_mask;             // receives E(J0)
    vec *result;                   // receives lanes whose sum is the hash, but for the lengths; one of an array
    vec nonce;                     // with the first round key applied
    vec hash;                      // a Horner sum in each lane
    vec sealed[MAX_PIECE];         // the previous piece's ciphertext, ready for hashing
    vec stride_halves[STRIDE / 2]; // Karatsuba's third factors
};

// Sealing cannot hash a packet's last two vectors until AES is through with them. So that AES does not idle
// meanwhile, they wait here for the next packet's first piece.
struct leftover {
    struct products sum;
    vec blocks[2];
    const __m128i *powers;
};

enum { LEFTOVER_STEPS = 3 };

INLINE void hash_leftover(struct leftover *leftover, int step, vec *result)
{
    if (step == 0) {
        multiply_add(&leftover->sum, leftover->blocks[0], load(leftover->powers));
    } else if (step == 1) {
        multiply_add(&leftover->sum, leftover->blocks[1], load(leftover->powers + LANES));
    } else if (step == 2) {
        *result = reduce(leftover->sum);
    }
}

// Reverses the blocks of vector i, and turns the header into the AAD (RFC 4106 5).
INLINE vec for_hashing(const struct packet *packet, struct shape shape, int i, vec ciphertext)
{
#define REVERSED 15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0
    static const _Alignas(64) int8_t ORDERS[2][64] = {
        {-1, -1, -1, -1, -1, -1, -1, -1, 7, 6, 5, 4, 3, 2, 1, 0, REVERSED, REVERSED, REVERSED},
        {-1, -1, -1, -1, 7, 6, 5, 4, -1, -1, -1, -1, 3, 2, 1, 0, REVERSED, REVERSED, REVERSED},
    };
#undef REVERSED
    if (!shape.first || i > 0) {
        return reverse_bytes(ciphertext);
    }
    if (packet->key->esn) {
        return with_sequence_high(shuffle_bytes(ciphertext, load(ORDERS[1])), packet->job->sequence_high);
    }
    return shuffle_bytes(ciphertext, load(ORDERS[0]));
}

INLINE bool is_partial(struct shape shape, int i)
{
    return shape.last && i == shape.vectors - 1;
}

INLINE vec load_vector(const struct packet *packet, struct shape shape, int i)
{
    size_t offset = (size_t)i * VECTOR_SIZE;
    return is_partial(shape, i) ? load_part(packet->at + offset, packet->left - offset) : load(packet->at + offset);
}

INLINE void apply_stream(struct packet *packet, struct shape shape, vec *stream)
{
    static const _Alignas(64) int64_t PAYLOAD_LANES[8] = {0, 0, -1, -1, -1, -1, -1, -1};
    if (shape.first) {
        *packet->tag_mask = first_lane(stream[0]);
        stream[0] &= load(PAYLOAD_LANES);
    }
    UNROLLED for (int i = 0; i < shape.vectors; i++) {
        size_t offset = (size_t)i * VECTOR_SIZE;
        vec out = load_vector(packet, shape, i);
        if (is_partial(shape, i)) {
            out = store_part(packet->at + offset, packet->left - offset, out, stream[i]);
        } else {
            out ^= stream[i];
            store(packet->at + offset, out);
        }
        packet->sealed[i] = for_hashing(packet, shape, i, out);
    }
}

INLINE vec ciphertext(const struct packet *packet, struct shape shape, int i, bool seal)
{
    return seal ? packet->sealed[i] : for_hashing(packet, shape, i, load_vector(packet, shape, i));
}

// In a stride all lanes take the same power, so they stay independent.
INLINE vec stride_power(const struct packet *packet, int i)
{
    return broadcast(*gcm_power(packet->key, (size_t)(STRIDE - i) * LANES));
}

// In the last piece each block takes its own power, down to H^2: H^1 is for the length block. Lanes behind the
// payload hold zero, so it does not matter what they meet.
INLINE const __m128i *last_powers(const struct packet *packet, int i)
{
    return gcm_power(packet->key, (packet->left + 15) / 16 + 1) + (ptrdiff_t)i * LANES;
}

// The running hash enters with a piece's first vector.
INLINE vec with_hash(const struct packet *packet, int i, vec blocks)
{
    return i == 0 ? blocks ^ packet->hash : blocks;
}

INLINE void hash_vector(struct packet *packet, struct shape shape, int i, struct products *sum, bool seal)
{
    vec powers = shape.last ? load(last_powers(packet, i)) : stride_power(packet, i);
    multiply_add(sum, with_hash(packet, i, ciphertext(packet, shape, i, seal)), powers);
    if (i == shape.vectors - 1) {
        packet->hash = reduce(*sum);
    }
}

// Vectors i and i + 1 of a stride.
INLINE void hash_pair(struct packet *packet, struct shape shape, int i, struct products *sum, bool seal)
{
    vec blocks[] = {with_hash(packet, i, ciphertext(packet, shape, i, seal)), ciphertext(packet, shape, i + 1, seal)};
    vec powers[] = {stride_power(packet, i), stride_power(packet, i + 1)};
    karatsuba_add(sum, blocks, powers, packet->stride_halves[i / 2]);
    if (i == STRIDE - 2) {
        packet->hash = karatsuba_reduce(*sum);
    }
}

// One of the five shares of GHASH that go between a piece's AES rounds. Opening hashes the piece itself; sealing
// hashes the one before.
INLINE void hash_step(
    struct packet *packet, struct shape shape, int step, struct products *sum, struct leftover *leftover, bool seal)
{
    struct shape hashed = seal ? (struct shape){.vectors = STRIDE} : shape;
    if (seal && shape.first) {
        hash_leftover(leftover, step, packet->result - 1);
    } else if (USE_KARATSUBA && !shape.first && !shape.last) {
        if (step % 2 == 0 && step < STRIDE) {
            hash_pair(packet, hashed, step, sum, seal);
        }
    } else if (step < hashed.vectors) {
        hash_vector(packet, hashed, step, sum, seal);
    }
}

INLINE void leave_over(struct packet *packet, struct shape shape, struct leftover *leftover)
{
    int from = shape.vectors - 2;
    leftover->sum = (struct products){0};
    leftover->powers = last_powers(packet, from);
    UNROLLED for (int i = 0; i < from; i++) {
        hash_vector(packet, shape, i, &leftover->sum, true);
    }
    leftover->blocks[0] = from < 0 ? (vec){0} : with_hash(packet, from, packet->sealed[from]);
    leftover->blocks[1] = packet->sealed[from + 1];
}

// AES and GHASH alternate, so that both units work at once.
INLINE void run_piece(struct packet *packet, struct shape shape, struct leftover *leftover, bool seal)
{
    struct products sum = {0};
    vec stream[MAX_PIECE];
    struct states states = {stream, shape.vectors, shape.half};
    UNROLLED for (int i = 0; i < shape.vectors; i++) {
        stream[i] = packet->nonce ^ load(packet->counters + (size_t)i * VECTOR_SIZE);
    }
    UNROLLED for (int round = 1; round < COMMON_ROUNDS; round++) {
        run_round(packet->schedule, round, states);
        if (round % 2 == 1) {
            hash_step(packet, shape, round / 2, &sum, leftover, seal);
        }
    }
    run_last_rounds(packet->schedule, states);
    apply_stream(packet, shape, stream);

    if (!shape.last) {
        packet->at += STRIDE_SIZE;
        packet->counters += STRIDE_SIZE;
        packet->left -= STRIDE_SIZE;
    } else if (seal) {
        leave_over(packet, shape, leftover);
    } else {
        *packet->result = packet->hash;
    }
}

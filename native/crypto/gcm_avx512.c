// AES-GCM on 512-bit vectors: the operations that gcm_burst.h is written in.
#include "gcm_key.h"

typedef __m512i vec;
typedef struct {
    __mmask64 bits;
    uint32_t count;
} byte_mask;
enum { LANES = 4, STRIDE = 4, KEYS_IN_REGISTERS = 1 };

#define CLMUL(a, b, halves) _mm512_clmulepi64_epi128(a, b, halves)

INLINE vec aes_round(vec state, vec key)
{
    return _mm512_aesenc_epi128(state, key);
}

INLINE vec aes_last_round(vec state, vec key)
{
    return _mm512_aesenclast_epi128(state, key);
}

INLINE vec broadcast(__m128i block)
{
    return _mm512_broadcast_i32x4(block);
}

INLINE vec shuffle_bytes(vec value, vec order)
{
    return _mm512_shuffle_epi8(value, order);
}

INLINE vec swap_halves(vec value)
{
    return _mm512_shuffle_epi32(value, _MM_PERM_BADC);
}

INLINE vec xor3(vec a, vec b, vec c)
{
    return _mm512_ternarylogic_epi64(a, b, c, 0x96);
}

// Selects the first 1 to 64 bytes.
INLINE byte_mask first_bytes(uint32_t count)
{
    return (byte_mask){~0ULL >> (-count & 63), count};
}

INLINE vec load_part(const uint8_t *from, byte_mask part)
{
    return _mm512_maskz_loadu_epi8(part.bits, from);
}

// Stores the selected bytes of in ^ stream, and returns them with zeros behind.
INLINE vec store_part(uint8_t *to, byte_mask part, vec in, vec stream)
{
    static const _Alignas(64) int64_t WINDOW[16] = {-1, -1, -1, -1, -1, -1, -1, -1};
    vec out = in ^ (stream & _mm512_loadu_si512((const uint8_t *)WINDOW + sizeof(vec) - part.count));
    _mm512_mask_storeu_epi8(to, part.bits, out);
    return out;
}

INLINE vec with_sequence_high(vec aad, const struct cipher_job *job)
{
    return _mm512_mask_set1_epi32(aad, 1U << 2, (int)job->sequence_high);
}

INLINE __m128i first_lane(vec value)
{
    return _mm512_castsi512_si128(value);
}

INLINE void split_lanes(vec value, __m128i *blocks)
{
    blocks[0] = _mm512_castsi512_si128(value);
    blocks[1] = _mm512_extracti32x4_epi32(value, 1);
    blocks[2] = _mm512_extracti32x4_epi32(value, 2);
    blocks[3] = _mm512_extracti32x4_epi32(value, 3);
}

// Lane i of the result is the sum of the lanes of v[i].
INLINE vec sum_lanes(const vec *v)
{
    vec front = _mm512_shuffle_i64x2(v[0], v[1], 0x44) ^ _mm512_shuffle_i64x2(v[0], v[1], 0xee);
    vec back = _mm512_shuffle_i64x2(v[2], v[3], 0x44) ^ _mm512_shuffle_i64x2(v[2], v[3], 0xee);
    return _mm512_shuffle_i64x2(front, back, 0x88) ^ _mm512_shuffle_i64x2(front, back, 0xdd);
}

INLINE void store_icv(uint8_t *icv, const struct gcm_key *key, __m128i tag)
{
    if (__builtin_expect(key->icv_size == 16, 1)) {
        _mm_storeu_si128((__m128i *)icv, tag);
    } else {
        _mm_mask_storeu_epi8(icv, key->icv_mask, tag);
    }
}

INLINE bool icv_matches(const uint8_t *icv, const struct gcm_key *key, __m128i tag)
{
    return _mm_mask_cmpneq_epi8_mask(key->icv_mask, _mm_maskz_loadu_epi8(key->icv_mask, icv), tag) == 0;
}

#include "gcm_burst.h"

void esp_gcm_seal_avx512(struct cipher_job *jobs, uint32_t count)
{
    run_burst(jobs, count, true);
}

void esp_gcm_open_avx512(struct cipher_job *jobs, uint32_t count)
{
    run_burst(jobs, count, false);
}

// AES-GCM on 512-bit vectors: the operations that gcm_burst.h is written in.
#include "gcm_key.h"

typedef __m512i vec;
enum { LANES = 4, VECTOR_SIZE = 64, KEYS_IN_REGISTERS = true, USE_KARATSUBA = true, HALF_ROUNDS_PAY = true };

#define CLMUL(a, b, halves) _mm512_clmulepi64_epi128(a, b, halves)

INLINE vec load(const void *from)
{
    return _mm512_loadu_si512(from);
}

INLINE void store(void *to, vec value)
{
    _mm512_storeu_si512(to, value);
}

INLINE vec aes_round(vec state, vec key)
{
    return _mm512_aesenc_epi128(state, key);
}

// Zen 4 does this in half the time.
INLINE vec aes_half_round(vec state, vec key)
{
    return _mm512_castsi256_si512(_mm256_aesenc_epi128(_mm512_castsi512_si256(state), _mm512_castsi512_si256(key)));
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

// In each lane: the sum of a's halves, then the sum of b's.
INLINE vec add_halves(vec a, vec b)
{
    return _mm512_unpacklo_epi64(a, b) ^ _mm512_unpackhi_epi64(a, b);
}

INLINE vec xor3(vec a, vec b, vec c)
{
    return _mm512_ternarylogic_epi64(a, b, c, 0x96);
}

// Selects the first 1 to 64 bytes.
INLINE __mmask64 first_bytes(size_t count)
{
    return ~0ULL >> (-count & 63);
}

INLINE vec load_part(const uint8_t *from, size_t count)
{
    return _mm512_maskz_loadu_epi8(first_bytes(count), from);
}

// Stores the first bytes of in ^ stream, and returns them with zeros behind.
INLINE vec store_part(uint8_t *to, size_t count, vec in, vec stream)
{
    static const _Alignas(64) int64_t WINDOW[16] = {-1, -1, -1, -1, -1, -1, -1, -1};
    vec out = in ^ (stream & load((const uint8_t *)WINDOW + sizeof(vec) - count));
    _mm512_mask_storeu_epi8(to, first_bytes(count), out);
    return out;
}

// Completes the reversed AAD in lane 0.
INLINE vec with_sequence_high(vec aad, uint32_t high)
{
    return _mm512_mask_set1_epi32(aad, 1U << 2, (int)high);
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

// Round keys must not outlast the burst. The compiler's vzeroupper leaves the low lanes and the upper 16 registers.
INLINE void clear_registers(void)
{
    __asm__ volatile(".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
                     "vpxord %%xmm\\n, %%xmm\\n, %%xmm\\n\n.endr" ::
            : "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11",
            "xmm12", "xmm13", "xmm14", "xmm15", "xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22",
            "xmm23", "xmm24", "xmm25", "xmm26", "xmm27", "xmm28", "xmm29", "xmm30", "xmm31", "memory");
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

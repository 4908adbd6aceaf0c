// AES-GCM on 256-bit vectors, for CPUs with VAES but no AVX-512: the operations that gcm_burst.h is written in.
#include "gcm_key.h"

typedef __m256i vec;
// With 16 registers, neither round keys nor Karatsuba's factors have room.
enum { LANES = 2, VECTOR_SIZE = 32, KEYS_IN_REGISTERS = false, USE_KARATSUBA = false, HALF_ROUNDS_PAY = false };

#define CLMUL(a, b, halves) _mm256_clmulepi64_epi128(a, b, halves)

INLINE vec load(const void *from)
{
    return _mm256_loadu_si256(from);
}

INLINE void store(void *to, vec value)
{
    _mm256_storeu_si256(to, value);
}

INLINE vec aes_round(vec state, vec key)
{
    return _mm256_aesenc_epi128(state, key);
}

INLINE vec aes_half_round(vec state, vec key)
{
    return _mm256_castsi128_si256(_mm_aesenc_si128(_mm256_castsi256_si128(state), _mm256_castsi256_si128(key)));
}

INLINE vec aes_last_round(vec state, vec key)
{
    return _mm256_aesenclast_epi128(state, key);
}

INLINE vec broadcast(__m128i block)
{
    return _mm256_broadcastsi128_si256(block);
}

INLINE vec shuffle_bytes(vec value, vec order)
{
    return _mm256_shuffle_epi8(value, order);
}

INLINE vec swap_halves(vec value)
{
    return _mm256_shuffle_epi32(value, 0x4e);
}

// In each lane: the sum of a's halves, then the sum of b's.
INLINE vec add_halves(vec a, vec b)
{
    return _mm256_unpacklo_epi64(a, b) ^ _mm256_unpackhi_epi64(a, b);
}

INLINE vec xor3(vec a, vec b, vec c)
{
    vec sum = a ^ b ^ c;
    // Left to itself the compiler postpones all sums to the end, and spills their terms.
    __asm__("" : "+x"(sum));
    return sum;
}

// Selects the first 1 to 32 bytes.
INLINE vec first_bytes(size_t count)
{
    static const _Alignas(64) int64_t WINDOW[8] = {-1, -1, -1, -1};
    return load((const uint8_t *)WINDOW + sizeof(vec) - count);
}

// AVX2 has no byte masks, so parts move in whole 8-byte words. The excess lies in the ICV, which has at least 8.
INLINE vec load_words(const uint8_t *from, size_t count)
{
    return _mm256_maskload_epi64((const long long *)from, _mm256_slli_epi64(first_bytes(count), 56));
}

INLINE vec load_part(const uint8_t *from, size_t count)
{
    return load_words(from, count) & first_bytes(count);
}

// Stores the first bytes of in ^ stream, and returns them with zeros behind. Branches beat AMD's masked store.
INLINE vec store_part(uint8_t *to, size_t count, vec in, vec stream)
{
    stream &= first_bytes(count);
    vec words = load_words(to, count) ^ stream;
    __m128i rest = _mm256_castsi256_si128(words);
    if (count > 16) {
        _mm_storeu_si128((__m128i *)to, rest);
        rest = _mm256_extracti128_si256(words, 1);
        to += 16;
    }
    if ((count - 1) & 8) {
        _mm_storeu_si128((__m128i *)to, rest);
    } else {
        _mm_storel_epi64((__m128i *)to, rest);
    }
    return in ^ stream;
}

// Completes the reversed AAD in lane 0.
INLINE vec with_sequence_high(vec aad, uint32_t high)
{
    return aad | _mm256_zextsi128_si256(_mm_slli_si128(_mm_cvtsi32_si128((int)high), 8));
}

INLINE __m128i first_lane(vec value)
{
    return _mm256_castsi256_si128(value);
}

INLINE void split_lanes(vec value, __m128i *blocks)
{
    blocks[0] = _mm256_castsi256_si128(value);
    blocks[1] = _mm256_extracti128_si256(value, 1);
}

// Lane i of the result is the sum of the lanes of v[i].
INLINE vec sum_lanes(const vec *v)
{
    return _mm256_blend_epi32(v[0], v[1], 0xf0) ^ _mm256_permute2x128_si256(v[0], v[1], 0x21);
}

INLINE void store_icv(uint8_t *icv, const struct gcm_key *key, __m128i tag)
{
    if (key->icv_size == 16) {
        _mm_storeu_si128((__m128i *)icv, tag);
        return;
    }
    _mm_storel_epi64((__m128i *)icv, tag);
    if (key->icv_size == 12) {
        _mm_storeu_si32(icv + 8, _mm_srli_si128(tag, 8));
    }
}

INLINE bool icv_matches(const uint8_t *icv, const struct gcm_key *key, __m128i tag)
{
    __m128i part = _mm256_castsi256_si128(first_bytes(key->icv_size));
    return _mm_testz_si128(_mm_maskload_epi32((const int *)icv, part) ^ tag, part);
}

// Round keys must not outlast the burst.
INLINE void clear_registers(void)
{
    _mm256_zeroall();
}

#include "gcm_burst.h"

void esp_gcm_seal_avx2(struct cipher_job *jobs, uint32_t count)
{
    run_burst(jobs, count, true);
}

void esp_gcm_open_avx2(struct cipher_job *jobs, uint32_t count)
{
    run_burst(jobs, count, false);
}

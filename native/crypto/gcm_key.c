#include "gcm_key.h"

#include "aes.h"

// GHASH is computed on byte-reversed blocks, where it is POLYVAL with the key H·x (RFC 8452 appendix A).
static const __v2du POLYNOMIAL = {1, 0xc200000000000000};

static __m128i multiply(__m128i a, __m128i b)
{
    __m128i low = _mm_clmulepi64_si128(a, b, 0x00);
    __m128i middle = _mm_clmulepi64_si128(a, b, 0x01) ^ _mm_clmulepi64_si128(a, b, 0x10);
    __m128i high = _mm_clmulepi64_si128(a, b, 0x11);
    middle ^= _mm_shuffle_epi32(low, 0x4e) ^ _mm_clmulepi64_si128(low, (__m128i)POLYNOMIAL, 0x10);
    return high ^ _mm_shuffle_epi32(middle, 0x4e) ^ _mm_clmulepi64_si128(middle, (__m128i)POLYNOMIAL, 0x10);
}

static __m128i times_x(__m128i a)
{
    __m128i overflow = _mm_srai_epi32(_mm_shuffle_epi32(a, 0xff), 31);
    __m128i carry = _mm_slli_si128(_mm_srli_epi64(a, 63), 8);
    return (_mm_slli_epi64(a, 1) | carry) ^ (overflow & (__m128i)POLYNOMIAL);
}

void gcm_key_finish(struct gcm_key *key, const struct key_request *request)
{
    key->rounds = aes_rounds(request->cipher_key_size);
    key->icv_size = request->icv_size;
    key->icv_mask = (1U << request->icv_size) - 1;
    key->esn = request->esn;
    key->aad_bits = request->esn ? 96 : 64; // RFC 4106 5

    __m128i h = aes_encrypt_block(key->round_keys, key->rounds, _mm_setzero_si128());
    h = times_x(_mm_shuffle_epi8(h, _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)));
    key->powers[GCM_POWERS - 1] = h;
    for (int i = GCM_POWERS - 2; i >= 0; i--) {
        key->powers[i] = multiply(key->powers[i + 1], h);
    }
    key->round_keys[0] ^= _mm_loadu_si32(request->cipher_key + request->cipher_key_size);
}

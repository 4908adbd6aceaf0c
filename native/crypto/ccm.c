// intel-ipsec-mb has no AES-192-CCM, so that key size runs here, a block at a time (RFC 3610 2).
#include <string.h>

#include "aes.h"
#include "other.h"

enum { LENGTH_FIELD_SIZE = 4 }; // L, RFC 4309 2

static __m128i nonce_block(uint8_t flags, const uint8_t *nonce, uint32_t number)
{
    __m128i block = _mm_slli_si128(_mm_load_si128((const __m128i *)nonce), 1);
    block = _mm_insert_epi8(block, flags | (LENGTH_FIELD_SIZE - 1), 0);
    return _mm_insert_epi32(block, (int)__builtin_bswap32(number), 3);
}

void ccm_crypt(const struct other_key *key, struct job_scratch *scratch, uint32_t aad_size, uint8_t *payload,
    uint32_t length, bool seal)
{
    const __m128i *keys = key->cipher_key;
    uint32_t rounds = aes_rounds(key->key_size);

    uint8_t aad[16] = {0, aad_size};
    memcpy(aad + 2, scratch->aad, aad_size);
    uint8_t flags = 0x40 | (key->icv_size - 2) / 2 << 3;
    __m128i mac = aes_encrypt_block(keys, rounds, nonce_block(flags, scratch->nonce, length));
    mac = aes_encrypt_block(keys, rounds, mac ^ _mm_loadu_si128((const __m128i *)aad));

    for (uint32_t at = 0; at < length; at += 16) {
        __m128i stream = aes_encrypt_block(keys, rounds, nonce_block(0, scratch->nonce, at / 16 + 1));
        __m128i in = _mm_setzero_si128();
        __m128i out = _mm_setzero_si128();
        if (length - at >= 16) {
            in = _mm_loadu_si128((const __m128i *)(payload + at));
            out = in ^ stream;
            _mm_storeu_si128((__m128i *)(payload + at), out);
        } else {
            memcpy(&in, payload + at, length - at);
            stream ^= in;
            memcpy(&out, &stream, length - at);
            memcpy(payload + at, &stream, length - at);
        }
        mac = aes_encrypt_block(keys, rounds, mac ^ (seal ? in : out));
    }
    mac ^= aes_encrypt_block(keys, rounds, nonce_block(0, scratch->nonce, 0));
    _mm_storeu_si128((__m128i *)scratch->computed_icv, mac);
}

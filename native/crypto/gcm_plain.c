#include <string.h>

#include "aes.h"
#include "gcm_key.h"

static __m128i absorb(const struct gcm_key *key, __m128i sum, __m128i block)
{
    const __m128i polynomial = (__m128i)(__v2du){1, 0xc200000000000000};
    __m128i a = sum ^ _mm_shuffle_epi8(block, _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
    __m128i b = key->powers[GCM_POWERS - 1];
    __m128i low = _mm_clmulepi64_si128(a, b, 0x00);
    __m128i middle = _mm_clmulepi64_si128(a, b, 0x01) ^ _mm_clmulepi64_si128(a, b, 0x10);
    __m128i high = _mm_clmulepi64_si128(a, b, 0x11);
    middle ^= _mm_shuffle_epi32(low, 0x4e) ^ _mm_clmulepi64_si128(low, polynomial, 0x10);
    return high ^ _mm_shuffle_epi32(middle, 0x4e) ^ _mm_clmulepi64_si128(middle, polynomial, 0x10);
}

static void run(struct cipher_job *jobs, uint32_t count, bool seal)
{
    for (struct cipher_job *job = jobs; job < jobs + count; job++) {
        const struct gcm_key *key = job->key;
        uint32_t head[4];
        memcpy(head, job->esp, 16);
        __v4su counter = {key->salt, head[2], head[3], __builtin_bswap32(1)};
        __v4su aad = {head[0], key->esn ? __builtin_bswap32(job->sequence_high) : head[1], key->esn ? head[1] : 0};
        __m128i tag = aes_encrypt_block(key->round_keys, key->rounds, (__m128i)counter);
        __m128i sum = absorb(key, _mm_setzero_si128(), (__m128i)aad);
        uint8_t *payload = job->esp + GCM_PAYLOAD_OFFSET;
        for (uint32_t at = 0; at < job->length; at += 16) {
            size_t size = job->length - at < 16 ? job->length - at : 16;
            __m128i in = {0};
            __m128i out = {0};
            counter[3] = __builtin_bswap32(at / 16 + 2);
            memcpy(&in, payload + at, size);
            __m128i mixed = in ^ aes_encrypt_block(key->round_keys, key->rounds, (__m128i)counter);
            memcpy(payload + at, &mixed, size);
            memcpy(&out, &mixed, size);
            sum = absorb(key, sum, seal ? out : in);
        }
        __v4su sizes = {0, __builtin_bswap32(key->esn ? 96 : 64), 0, __builtin_bswap32(job->length * 8)};
        sum = absorb(key, sum, (__m128i)sizes);
        tag ^= _mm_shuffle_epi8(sum, _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
        if (seal) {
            memcpy(payload + job->length, &tag, key->icv_size);
        } else {
            __m128i received = tag;
            memcpy(&received, payload + job->length, key->icv_size);
            job->ok = _mm_testz_si128(received ^ tag, received ^ tag);
        }
    }
}

void esp_gcm_seal_avx512(struct cipher_job *jobs, uint32_t count) { run(jobs, count, true); }
void esp_gcm_open_avx512(struct cipher_job *jobs, uint32_t count) { run(jobs, count, false); }
void esp_gcm_seal_avx2(struct cipher_job *jobs, uint32_t count) { run(jobs, count, true); }
void esp_gcm_open_avx2(struct cipher_job *jobs, uint32_t count) { run(jobs, count, false); }

#pragma once

#include <immintrin.h>

#include "esp_crypto.h"

INLINE uint32_t aes_rounds(uint32_t key_size)
{
    return key_size / 4 + 6;
}

INLINE __m128i aes_encrypt_block(const __m128i *round_keys, uint32_t rounds, __m128i block)
{
    block ^= round_keys[0];
    for (uint32_t round = 1; round < rounds; round++) {
        block = _mm_aesenc_si128(block, round_keys[round]);
    }
    return _mm_aesenclast_si128(block, round_keys[rounds]);
}

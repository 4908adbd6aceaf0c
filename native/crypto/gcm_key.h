// The expanded AES-GCM key, which every engine shares. GcmKey in C# mirrors it.
#pragma once

#include <immintrin.h>

#include "esp_crypto.h"

enum {
    GCM_PAYLOAD_OFFSET = ESP_HEADER_SIZE + 8, // RFC 4106 3.1
    GCM_POWERS = 24,
    GCM_MAX_BLOCKS = 4100, // the header and 65,535 bytes, in whole vectors
};

// What a short packet needs lies together, around the middle.
struct gcm_key {
    // H^GCM_POWERS down to H^1, so that consecutive blocks meet consecutive powers.
    __m128i powers[GCM_POWERS];
    uint8_t rounds;
    uint8_t icv_size;
    uint16_t icv_mask; // a bit for each byte
    bool esn;
    uint64_t aad_bits;
    // The first has the salt folded in, as every counter block starts with it (RFC 4106 4).
    __m128i round_keys[15];
};
_Static_assert(sizeof(struct gcm_key) == 640, "GcmKey");

INLINE const __m128i *gcm_power(const struct gcm_key *key, size_t exponent)
{
    return key->powers + GCM_POWERS - exponent;
}

// The big-endian counters from 1 up. A table costs one operation a vector, where adding and swapping costs three.
extern __attribute__((visibility("hidden"))) const uint32_t GCM_COUNTERS[GCM_MAX_BLOCKS][4];

// Completes a key whose round keys are in place.
void gcm_key_finish(struct gcm_key *key, const struct key_request *request);

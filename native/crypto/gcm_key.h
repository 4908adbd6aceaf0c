// The expanded AES-GCM key, which every engine shares. GcmKey in C# mirrors it.
#pragma once

#include <immintrin.h>

#include "esp_crypto.h"

enum {
    GCM_PAYLOAD_OFFSET = ESP_HEADER_SIZE + 8, // RFC 4106 3.1
    GCM_POWERS = 40,
};

struct gcm_key {
    uint32_t salt;
    uint8_t rounds;
    uint8_t icv_size;
    bool esn;
    __m128i round_keys[15];
    // H^GCM_POWERS down to H^1, so that consecutive blocks meet consecutive powers.
    __m128i powers[GCM_POWERS];
    // A vector load that starts at one of the last powers ends here.
    __m128i zeros[4];
};
_Static_assert(sizeof(struct gcm_key) == 960, "GcmKey");

// Completes a key whose round keys are in place.
void gcm_key_finish(struct gcm_key *key, const struct key_request *request);

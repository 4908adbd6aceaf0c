// What src/Esp.Crypto calls. The enums and structs here mirror C# types of the same names.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EXPORT __attribute__((visibility("default")))
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("clang loop unroll(full)")

enum {
    CACHE_LINE = 64,
    ESP_HEADER_SIZE = 8, // SPI and sequence number, RFC 4303 2
};

enum cipher {
    CIPHER_NULL, CIPHER_AES_GCM_8, CIPHER_AES_GCM_12, CIPHER_AES_GCM_16, CIPHER_AES_CCM_8, CIPHER_AES_CCM_12,
    CIPHER_AES_CCM_16, CIPHER_AES_GMAC, CIPHER_CHACHA20_POLY1305, CIPHER_AES_CBC, CIPHER_AES_CTR, CIPHER_3DES_CBC,
    CIPHER_DES_CBC,
};

enum integrity {
    INTEGRITY_NULL, INTEGRITY_HMAC_SHA256, INTEGRITY_HMAC_SHA384, INTEGRITY_HMAC_SHA512, INTEGRITY_HMAC_SHA1,
    INTEGRITY_AES_XCBC, INTEGRITY_HMAC_SHA256_SHORT, INTEGRITY_HMAC_MD5,
};

struct cipher_job {
    const void *key;
    uint8_t *esp;
    uint32_t length;
    uint32_t sequence_high;
    bool ok;
};
_Static_assert(sizeof(struct cipher_job) == 32, "CipherJob");

struct key_request {
    const uint8_t *cipher_key; // with the salt behind it
    const uint8_t *integrity_key;
    uint8_t cipher;
    uint8_t integrity;
    uint8_t cipher_key_size; // without the salt
    uint8_t integrity_key_size;
    uint8_t salt_size;
    uint8_t iv_size;
    uint8_t icv_size;
    bool esn;
};

enum cpu_feature { CPU_VAES = 1, CPU_VPCLMULQDQ = 2, CPU_AVX2 = 4, CPU_AVX512 = 8 };

struct other_engine;

EXPORT uint32_t esp_cpu_features(void);

EXPORT uint32_t esp_key_size(const struct key_request *request);
// The engine lends its function table and is not changed.
EXPORT void esp_key_expand(const struct other_engine *engine, const struct key_request *request, void *key);

// Wipes this thread's vector registers, and its stack below the caller.
EXPORT void esp_wipe_thread(void);

EXPORT void esp_gcm_seal_avx512(struct cipher_job *jobs, uint32_t count);
EXPORT void esp_gcm_open_avx512(struct cipher_job *jobs, uint32_t count);
EXPORT void esp_gcm_seal_avx2(struct cipher_job *jobs, uint32_t count);
EXPORT void esp_gcm_open_avx2(struct cipher_job *jobs, uint32_t count);

// Returns NULL if memory is short or the library refuses the CPU.
EXPORT struct other_engine *esp_other_create(void);
EXPORT void esp_other_destroy(struct other_engine *engine);
// Forgets the salts and keys of the jobs so far.
EXPORT void esp_other_wipe(struct other_engine *engine);
EXPORT void esp_other_seal(struct other_engine *engine, struct cipher_job *jobs, uint32_t count);
EXPORT void esp_other_open(struct other_engine *engine, struct cipher_job *jobs, uint32_t count);

// Every algorithm but AES-GCM, over intel-ipsec-mb.
#pragma once

#define NO_COMPAT_IMB_API_053
#include <immintrin.h>
#include <intel-ipsec-mb.h>

#include "esp_crypto.h"

enum { MAX_ICV_SIZE = 32 };

// The head of an expanded key. The cipher's part follows it, and then the integrity algorithm's.
struct other_key {
    uint32_t salt;
    uint8_t cipher;
    uint8_t key_size;
    uint8_t iv_size;
    uint8_t icv_size;
    uint8_t library_cipher; // IMB_CIPHER_MODE
    uint8_t library_hash;   // IMB_HASH_ALG
    bool esn;
    uint8_t outer_offset;      // HMAC: from the inner state to the outer one
    uint16_t decrypt_offset;   // from this head to what the library takes as dec_keys
    uint16_t integrity_offset; // from this head
    __m128i cipher_key[];
};

struct triple_des_key {
    const void *pointers[4]; // the library takes three; the fourth keeps the schedules aligned
    uint64_t schedules[3][IMB_DES_KEY_SCHED_SIZE / 8];
};

struct xcbc_key {
    __m128i k1[11];
    __m128i k2;
    __m128i k3;
};

enum { GMAC_KEY_OFFSET = 64 }; // struct gcm_key_data is aligned to a cache line

// What the library reads or writes for one job, outside the packet.
struct job_scratch {
    _Alignas(16) uint8_t nonce[16];
    uint8_t aad[16];
    uint8_t computed_icv[MAX_ICV_SIZE];
    uint8_t received_icv[MAX_ICV_SIZE];
};

enum { OTHER_BATCH = 128 };

struct other_engine {
    IMB_MGR *manager;
    bool is_used; // since it was last wiped
    struct job_scratch scratch[OTHER_BATCH];
};

uint32_t other_key_size(const struct key_request *request);
void other_key_expand(IMB_MGR *manager, const struct key_request *request, struct other_key *key);
void aes_expand(IMB_MGR *manager, const struct key_request *request, void *encrypt_keys, void *decrypt_keys);

// AES-CCM in place, for the jobs that the library refuses. Takes the nonce and the AAD from the scratch.
void ccm_crypt(const struct other_key *key, struct job_scratch *scratch, uint32_t aad_size, uint8_t *payload,
    uint32_t length, bool seal);

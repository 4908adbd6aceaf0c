#include <string.h>

#include "aes.h"
#include "other.h"

static const uint8_t LIBRARY_CIPHERS[] = {
    [CIPHER_NULL] = IMB_CIPHER_NULL,
    [CIPHER_AES_CCM_8] = IMB_CIPHER_CCM,
    [CIPHER_AES_CCM_12] = IMB_CIPHER_CCM,
    [CIPHER_AES_CCM_16] = IMB_CIPHER_CCM,
    [CIPHER_AES_GMAC] = IMB_CIPHER_NULL,
    [CIPHER_CHACHA20_POLY1305] = IMB_CIPHER_CHACHA20_POLY1305,
    [CIPHER_AES_CBC] = IMB_CIPHER_CBC,
    [CIPHER_AES_CTR] = IMB_CIPHER_CNTR,
    [CIPHER_3DES_CBC] = IMB_CIPHER_DES3,
    [CIPHER_DES_CBC] = IMB_CIPHER_DES,
};

static const struct {
    uint8_t library_hash;
    uint8_t size; // of the expanded key
} INTEGRITIES[] = {
    [INTEGRITY_NULL] = {IMB_AUTH_NULL, 0},
    [INTEGRITY_HMAC_SHA256] = {IMB_AUTH_HMAC_SHA_256, 2 * 32},
    [INTEGRITY_HMAC_SHA384] = {IMB_AUTH_HMAC_SHA_384, 2 * 64},
    [INTEGRITY_HMAC_SHA512] = {IMB_AUTH_HMAC_SHA_512, 2 * 64},
    [INTEGRITY_HMAC_SHA1] = {IMB_AUTH_HMAC_SHA_1, 2 * 32},
    [INTEGRITY_AES_XCBC] = {IMB_AUTH_AES_XCBC, sizeof(struct xcbc_key)},
    [INTEGRITY_HMAC_SHA256_SHORT] = {IMB_AUTH_HMAC_SHA_256, 2 * 32},
    [INTEGRITY_HMAC_MD5] = {IMB_AUTH_MD5, 2 * 16},
};

static uint32_t aes_schedule_size(const struct key_request *request)
{
    return (aes_rounds(request->cipher_key_size) + 1) * 16;
}

static uint32_t cipher_part_size(const struct key_request *request)
{
    switch (request->cipher) {
    case CIPHER_NULL:
        return 0;
    case CIPHER_AES_GMAC:
        return GMAC_KEY_OFFSET - sizeof(struct other_key) + sizeof(struct gcm_key_data);
    case CIPHER_CHACHA20_POLY1305:
        return request->cipher_key_size;
    case CIPHER_AES_CBC:
        return 2 * aes_schedule_size(request);
    case CIPHER_3DES_CBC:
        return sizeof(struct triple_des_key);
    case CIPHER_DES_CBC:
        return IMB_DES_KEY_SCHED_SIZE;
    default:
        return aes_schedule_size(request);
    }
}

uint32_t other_key_size(const struct key_request *request)
{
    return sizeof(struct other_key) + cipher_part_size(request) + INTEGRITIES[request->integrity].size;
}

void aes_expand(IMB_MGR *manager, const struct key_request *request, void *encrypt_keys, void *decrypt_keys)
{
    __m128i unwanted[15];
    decrypt_keys = decrypt_keys ? decrypt_keys : unwanted;
    if (request->cipher_key_size == 16) {
        IMB_AES_KEYEXP_128(manager, request->cipher_key, encrypt_keys, decrypt_keys);
    } else if (request->cipher_key_size == 24) {
        IMB_AES_KEYEXP_192(manager, request->cipher_key, encrypt_keys, decrypt_keys);
    } else {
        IMB_AES_KEYEXP_256(manager, request->cipher_key, encrypt_keys, decrypt_keys);
    }
}

static void expand_gmac(IMB_MGR *manager, const struct key_request *request, struct gcm_key_data *key)
{
    if (request->cipher_key_size == 16) {
        IMB_AES128_GCM_PRE(manager, request->cipher_key, key);
    } else if (request->cipher_key_size == 24) {
        IMB_AES192_GCM_PRE(manager, request->cipher_key, key);
    } else {
        IMB_AES256_GCM_PRE(manager, request->cipher_key, key);
    }
}

static void expand_triple_des(IMB_MGR *manager, const uint8_t *bytes, struct triple_des_key *key)
{
    for (size_t i = 0; i < 3; i++) {
        IMB_DES_KEYSCHED(manager, key->schedules[i], bytes + i * IMB_DES_BLOCK_SIZE);
        key->pointers[i] = key->schedules[i];
    }
}

static void expand_cipher(IMB_MGR *manager, const struct key_request *request, struct other_key *key)
{
    key->decrypt_offset = sizeof *key;
    switch (request->cipher) {
    case CIPHER_NULL:
        break;
    case CIPHER_AES_GMAC:
        expand_gmac(manager, request, (struct gcm_key_data *)((uint8_t *)key + GMAC_KEY_OFFSET));
        break;
    case CIPHER_CHACHA20_POLY1305:
        key->library_hash = IMB_AUTH_CHACHA20_POLY1305;
        memcpy(key->cipher_key, request->cipher_key, request->cipher_key_size);
        break;
    case CIPHER_AES_CBC:
        key->decrypt_offset += aes_schedule_size(request);
        aes_expand(manager, request, key->cipher_key, (uint8_t *)key + key->decrypt_offset);
        break;
    case CIPHER_AES_CTR:
        aes_expand(manager, request, key->cipher_key, NULL);
        break;
    case CIPHER_3DES_CBC:
        expand_triple_des(manager, request->cipher_key, (struct triple_des_key *)key->cipher_key);
        break;
    case CIPHER_DES_CBC:
        IMB_DES_KEYSCHED(manager, (uint64_t *)key->cipher_key, request->cipher_key);
        break;
    default:
        key->library_hash = IMB_AUTH_AES_CCM;
        aes_expand(manager, request, key->cipher_key, NULL);
        break;
    }
}

// RFC 2104 4: the hash's state after the block of the padded key. No ESP key is longer than a block.
static void hash_padded_key(IMB_MGR *manager, const struct key_request *request, uint8_t pad, uint8_t *state)
{
    uint8_t block[IMB_SHA_512_BLOCK_SIZE];
    for (size_t i = 0; i < sizeof block; i++) {
        block[i] = pad ^ (i < request->integrity_key_size ? request->integrity_key[i] : 0);
    }
    switch (request->integrity) {
    case INTEGRITY_HMAC_SHA384:
        IMB_SHA384_ONE_BLOCK(manager, block, state);
        break;
    case INTEGRITY_HMAC_SHA512:
        IMB_SHA512_ONE_BLOCK(manager, block, state);
        break;
    case INTEGRITY_HMAC_SHA1:
        IMB_SHA1_ONE_BLOCK(manager, block, state);
        break;
    case INTEGRITY_HMAC_MD5:
        IMB_MD5_ONE_BLOCK(manager, block, state);
        break;
    default:
        IMB_SHA256_ONE_BLOCK(manager, block, state);
        break;
    }
}

void other_key_expand(IMB_MGR *manager, const struct key_request *request, struct other_key *key)
{
    memcpy(&key->salt, request->cipher_key + request->cipher_key_size, request->salt_size);
    key->cipher = request->cipher;
    key->key_size = request->cipher_key_size;
    key->iv_size = request->iv_size;
    key->icv_size = request->icv_size;
    key->library_cipher = LIBRARY_CIPHERS[request->cipher];
    key->library_hash = INTEGRITIES[request->integrity].library_hash;
    key->esn = request->esn;
    key->outer_offset = INTEGRITIES[request->integrity].size / 2;
    key->integrity_offset = sizeof *key + cipher_part_size(request);
    expand_cipher(manager, request, key);

    uint8_t *integrity = (uint8_t *)key + key->integrity_offset;
    if (request->integrity == INTEGRITY_AES_XCBC) {
        struct xcbc_key *xcbc = (struct xcbc_key *)integrity;
        IMB_AES_XCBC_KEYEXP(manager, request->integrity_key, xcbc->k1, &xcbc->k2, &xcbc->k3);
    } else if (request->integrity != INTEGRITY_NULL) {
        hash_padded_key(manager, request, 0x36, integrity);
        hash_padded_key(manager, request, 0x5c, integrity + key->outer_offset);
    }
}

/* Opens crypto devices, and makes the sessions that their capabilities allow. */
#include "cryptodev.h"

#include <errno.h>
#include <rte_cryptodev.h>
#include <rte_dev.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DESCRIPTORS = 2048 };

static struct {
    struct rte_mempool *sessions;
    uint16_t workers;
} devices[RTE_CRYPTO_MAX_DEVS];

/* A PCI device's name may have a suffix, such as _qat_sym. */
static int find_device(const char *name)
{
    for (uint8_t device = 0; device < rte_cryptodev_count(); device++) {
        const char *found = rte_cryptodev_name_get(device);
        size_t length = strlen(name);
        struct rte_cryptodev_info info;
        rte_cryptodev_info_get(device, &info);
        if (found != NULL && strncmp(found, name, length) == 0 && (found[length] == '\0' || found[length] == '_') &&
            (info.feature_flags & RTE_CRYPTODEV_FF_SYMMETRIC_CRYPTO) != 0) {
            return device;
        }
    }
    return -ENODEV;
}

int esp_cryptodev_open(const char *name, const char *arguments, uint16_t workers, uint32_t sessions)
{
    if (find_device(name) < 0) {
        (void)rte_dev_probe(arguments);
    }
    int device = find_device(name);
    if (device < 0) {
        return device;
    }
    struct rte_cryptodev_info info;
    rte_cryptodev_info_get(device, &info);
    if (info.max_nb_queue_pairs < workers) {
        return -ERANGE;
    }
    char pool_name[RTE_MEMPOOL_NAMESIZE];
    (void)snprintf(pool_name, sizeof pool_name, "sessions%d", device);
    devices[device].workers = workers;
    devices[device].sessions = rte_cryptodev_sym_session_pool_create(
        pool_name, sessions, rte_cryptodev_sym_get_private_session_size(device), 0, 0, SOCKET_ID_ANY);
    if (devices[device].sessions == NULL) {
        return -ENOMEM;
    }
    int node = rte_cryptodev_socket_id(device);
    struct rte_cryptodev_config settings = {
        .socket_id = node,
        .nb_queue_pairs = workers,
        .ff_disable = RTE_CRYPTODEV_FF_ASYMMETRIC_CRYPTO | RTE_CRYPTODEV_FF_SECURITY,
    };
    struct rte_cryptodev_qp_conf queue = {.nb_descriptors = DESCRIPTORS, .mp_session = devices[device].sessions};
    int status = rte_cryptodev_configure(device, &settings);
    for (uint16_t worker = 0; status == 0 && worker < workers; worker++) {
        status = rte_cryptodev_queue_pair_setup(device, worker, &queue, node);
    }
    if (status == 0) {
        status = rte_cryptodev_start(device);
    }
    return status < 0 ? status : device;
}

void esp_cryptodev_close(uint8_t device)
{
    rte_cryptodev_stop(device);
    (void)rte_cryptodev_close(device);
}

static bool describe_combined(uint8_t device, const struct esp_session_spec *spec, struct rte_crypto_sym_xform *xform)
{
    static const enum rte_crypto_aead_algorithm algorithms[] = {RTE_CRYPTO_AEAD_AES_GCM, RTE_CRYPTO_AEAD_AES_CCM,
                                                                RTE_CRYPTO_AEAD_CHACHA20_POLY1305};
    xform->type = RTE_CRYPTO_SYM_XFORM_AEAD;
    xform->aead = (struct rte_crypto_aead_xform){
        .op = spec->is_outbound ? RTE_CRYPTO_AEAD_OP_ENCRYPT : RTE_CRYPTO_AEAD_OP_DECRYPT,
        .algo = algorithms[spec->cipher],
        .key = {.data = spec->key, .length = spec->key_length},
        .iv = {.offset = ESP_OPERATION_DATA, .length = spec->salt_length + spec->iv_length},
        .digest_length = spec->icv_length,
        .aad_length = spec->is_esn ? 12 : 8,
    };
    struct rte_cryptodev_sym_capability_idx wanted = {.type = xform->type, .algo.aead = xform->aead.algo};
    const struct rte_cryptodev_symmetric_capability *able = rte_cryptodev_sym_capability_get(device, &wanted);
    return able != NULL && rte_cryptodev_sym_capability_check_aead(able, spec->key_length, spec->icv_length,
                                                                   xform->aead.aad_length, xform->aead.iv.length) == 0;
}

static bool describe_cipher(uint8_t device, const struct esp_session_spec *spec, struct rte_crypto_sym_xform *xform)
{
    static const enum rte_crypto_cipher_algorithm algorithms[] = {RTE_CRYPTO_CIPHER_AES_CBC, RTE_CRYPTO_CIPHER_AES_CTR,
                                                                  RTE_CRYPTO_CIPHER_3DES_CBC};
    xform->type = RTE_CRYPTO_SYM_XFORM_CIPHER;
    xform->cipher = (struct rte_crypto_cipher_xform){
        .op = spec->is_outbound ? RTE_CRYPTO_CIPHER_OP_ENCRYPT : RTE_CRYPTO_CIPHER_OP_DECRYPT,
        .algo = algorithms[spec->cipher - ESP_AES_CBC],
        .key = {.data = spec->key, .length = spec->key_length},
        .iv = {.offset = ESP_OPERATION_DATA, .length = spec->cipher == ESP_AES_CTR ? 16 : spec->iv_length},
    };
    struct rte_cryptodev_sym_capability_idx wanted = {.type = xform->type, .algo.cipher = xform->cipher.algo};
    const struct rte_cryptodev_symmetric_capability *able = rte_cryptodev_sym_capability_get(device, &wanted);
    return able != NULL &&
           rte_cryptodev_sym_capability_check_cipher(able, spec->key_length, xform->cipher.iv.length) == 0;
}

static bool describe_integrity(uint8_t device, const struct esp_session_spec *spec, struct rte_crypto_sym_xform *xform)
{
    static const enum rte_crypto_auth_algorithm algorithms[] = {
        RTE_CRYPTO_AUTH_SHA1_HMAC, RTE_CRYPTO_AUTH_SHA256_HMAC, RTE_CRYPTO_AUTH_SHA384_HMAC,
        RTE_CRYPTO_AUTH_SHA512_HMAC, RTE_CRYPTO_AUTH_AES_XCBC_MAC};
    xform->type = RTE_CRYPTO_SYM_XFORM_AUTH;
    xform->auth = (struct rte_crypto_auth_xform){
        .op = spec->is_outbound ? RTE_CRYPTO_AUTH_OP_GENERATE : RTE_CRYPTO_AUTH_OP_VERIFY,
        .algo = algorithms[spec->integrity - ESP_HMAC_SHA1],
        .key = {.data = spec->integrity_key, .length = spec->integrity_key_length},
        .digest_length = spec->icv_length,
    };
    struct rte_cryptodev_sym_capability_idx wanted = {.type = xform->type, .algo.auth = xform->auth.algo};
    const struct rte_cryptodev_symmetric_capability *able = rte_cryptodev_sym_capability_get(device, &wanted);
    return able != NULL &&
           rte_cryptodev_sym_capability_check_auth(able, spec->integrity_key_length, spec->icv_length, 0) == 0;
}

/* RFC 4303 3.3.2.1: encrypt and then authenticate; verify and then decrypt. */
static bool describe(uint8_t device, const struct esp_session_spec *spec, struct rte_crypto_sym_xform chain[2])
{
    if (spec->integrity == ESP_COMBINED) {
        return describe_combined(device, spec, chain);
    }
    struct rte_cryptodev_info info;
    rte_cryptodev_info_get(device, &info);
    chain[0].next = &chain[1];
    return (info.feature_flags & RTE_CRYPTODEV_FF_SYM_OPERATION_CHAINING) != 0 &&
           describe_cipher(device, spec, &chain[spec->is_outbound ? 0 : 1]) &&
           describe_integrity(device, spec, &chain[spec->is_outbound ? 1 : 0]);
}

int esp_session_create(uint8_t device, const struct esp_session_spec *spec, struct esp_session **created)
{
    struct rte_crypto_sym_xform chain[2] = {0};
    if (!describe(device, spec, chain)) {
        return -ENOTSUP;
    }
    uint16_t workers = devices[device].workers;
    struct esp_session *session = NULL;
    if (rte_mempool_avail_count(devices[device].sessions) >= workers) {
        session = calloc(1, sizeof *session + workers * sizeof session->of_worker[0]);
    }
    if (session == NULL) {
        return -ENOSPC;
    }
    *session = (struct esp_session){
        .device = device,
        .cipher = spec->cipher,
        .iv_length = spec->iv_length,
        .icv_length = spec->icv_length,
        .is_esn = spec->is_esn,
        .is_outbound = spec->is_outbound,
        .is_combined = spec->integrity == ESP_COMBINED,
    };
    memcpy(session->salt, spec->key + spec->key_length, spec->salt_length);
    for (; session->workers < workers; session->workers++) {
        void *own = rte_cryptodev_sym_session_create(device, chain, devices[device].sessions);
        if (own == NULL) {
            esp_session_free(session);
            return -ENOTSUP;
        }
        session->of_worker[session->workers] = own;
    }
    *created = session;
    return 0;
}

void esp_session_free(struct esp_session *session)
{
    for (uint16_t worker = 0; worker < session->workers; worker++) {
        /* Not every driver wipes its keys. Only this thread uses the pool, so the freed session is still ours. */
        (void)rte_cryptodev_sym_session_free(session->device, session->of_worker[worker]);
        explicit_bzero(session->of_worker[worker], devices[session->device].sessions->elt_size);
    }
    explicit_bzero(session->salt, sizeof session->salt);
    free(session);
}

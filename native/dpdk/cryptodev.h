/* Lookaside crypto devices. The structures have twins in Offload/NativeCryptodev.cs. */
#ifndef ESP_CRYPTODEV_H
#define ESP_CRYPTODEV_H

#include <rte_mbuf.h>
#include <stdint.h>

enum esp_cipher { ESP_AES_GCM, ESP_AES_CCM, ESP_CHACHA20_POLY1305, ESP_AES_CBC, ESP_AES_CTR, ESP_3DES_CBC };
enum esp_integrity { ESP_COMBINED, ESP_HMAC_SHA1, ESP_HMAC_SHA256, ESP_HMAC_SHA384, ESP_HMAC_SHA512, ESP_AES_XCBC };

struct esp_session_spec {
    const uint8_t *key, *integrity_key;
    int32_t cipher, integrity;
    /* The salt follows the key. */
    int32_t key_length, salt_length, integrity_key_length;
    int32_t iv_length, icv_length, is_esn, is_outbound;
};

struct esp_session;
struct esp_queue;

struct esp_request {
    const struct esp_session *session;
    struct rte_mbuf *buffer;
    /* The SPI; the IV is in place. */
    uint8_t *esp;
    /* Of payload and trailer. */
    uint32_t length;
    uint32_t sequence_high;
    /* When the request is done, the first says whether it succeeded, and the second falls by one. */
    uint8_t *is_ok;
    int32_t *pending;
};

/* Sets a device up with a queue pair for each worker. Returns its number, or a negative errno. */
int esp_cryptodev_open(const char *name, const char *arguments, uint16_t workers, uint32_t sessions);
void esp_cryptodev_close(uint8_t device);
/* Fails with -ENOTSUP if the device's capabilities lack it, and otherwise with -ENOSPC. */
int esp_session_create(uint8_t device, const struct esp_session_spec *spec, struct esp_session **created);
void esp_session_free(struct esp_session *session);

/* For one worker, with up to `depth` requests under way. */
struct esp_queue *esp_queue_create(uint8_t device, uint16_t worker, uint32_t depth);
/* Takes the requests, offers the device all that wait, and completes those that it has done. */
void esp_queue_run(struct esp_queue *queue, const struct esp_request *requests, uint32_t count);

/* Between the two source files. */
struct esp_session {
    uint8_t salt[4];
    uint8_t device, cipher, iv_length, icv_length, is_esn, is_outbound, is_combined;
    uint16_t workers;
    /* One for each worker, because some drivers keep scratch state in a session. */
    void *of_worker[];
};

/* Follows each operation. */
struct esp_operation_data {
    uint8_t iv[16];
    /* For CCM a driver uses the first 18 bytes itself, and pads to 16. */
    uint8_t aad[48];
    uint8_t *is_ok;
    int32_t *pending;
    /* Where the ICV belongs, while the high half of the sequence number stands there. */
    uint8_t *displaced_icv;
    uint32_t icv_length;
};

#define ESP_OPERATION_DATA (sizeof(struct rte_crypto_op) + sizeof(struct rte_crypto_sym_op))

#endif

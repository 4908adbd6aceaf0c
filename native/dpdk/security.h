/* Inline crypto on a port, through rte_security and rte_flow. The structures have twins in NativeSecurity.cs. */
#ifndef ESP_SECURITY_H
#define ESP_SECURITY_H

#include <rte_mbuf.h>
#include <stdint.h>

/* Why a card does not take an SA. */
enum esp_refusal { ESP_TAKEN, ESP_NO_MODE, ESP_NO_ALGORITHM, ESP_NO_ESN, ESP_NO_UDP, ESP_NO_SESSION, ESP_NO_FLOW };

struct esp_inline_spec {
    /* Four bytes of salt follow it. */
    const uint8_t *key;
    uint8_t source[16], destination[16];
    uint32_t spi;
    int32_t key_length, icv_length, ip_version;
    int32_t is_chacha, is_esn, is_outbound, is_transport;
    /* Both 0 for raw ESP. */
    uint16_t udp_source_port, udp_destination_port;
};

struct esp_inline_sa {
    void *session;
    struct rte_flow *flow;
    uint64_t needs_metadata;
};

struct esp_inline_frame {
    const struct esp_inline_sa *sa;
    struct rte_mbuf *buffer;
    uint64_t sequence;
    /* Becomes 1 if the card will encrypt the frame. Otherwise it must not be sent. */
    uint8_t *is_marked;
    /* The second is all from the IP header to the SPI. */
    uint16_t link_length, network_length;
};

struct esp_card;

/* For a port that is configured with the security offloads. NULL if memory is short. */
struct esp_card *esp_card_open(uint16_t port, uint32_t sessions);
/* Whether the card was reset or removed, and so has lost its SAs. */
int esp_card_is_lost(const struct esp_card *card);
/* The port must have started: ixgbe clears its tables as it does. */
enum esp_refusal esp_card_add(struct esp_card *card, const struct esp_inline_spec *spec, struct esp_inline_sa *sa);
/* If this fails, the card may still hold the SA. */
int esp_card_remove(struct esp_card *card, struct esp_inline_sa *sa);
void esp_card_mark(const struct esp_card *card, const struct esp_inline_frame *frames, uint32_t count);

#endif

/* Puts SAs on a NIC with inline crypto, and marks the frames that it is to encrypt. */
#include "security.h"

#include <rte_cryptodev.h>
#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_ip.h>
#include <rte_security.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum { SALT = 4, IV = 8 };

struct esp_card {
    struct rte_security_ctx *context;
    struct rte_mempool *sessions;
    uint16_t port;
    bool sums_ipv4;
    volatile bool is_lost;
};

static struct esp_card cards[RTE_MAX_ETHPORTS];

static int note_loss(uint16_t port, enum rte_eth_event_type event, void *card, void *unused)
{
    (void)port, (void)event, (void)unused;
    ((struct esp_card *)card)->is_lost = true;
    return 0;
}

struct esp_card *esp_card_open(uint16_t port, uint32_t sessions)
{
    struct esp_card *card = &cards[port];
    struct rte_eth_dev_info device;
    char name[RTE_MEMPOOL_NAMESIZE];
    (void)snprintf(name, sizeof name, "security%u", port);
    card->port = port;
    card->context = rte_eth_dev_get_sec_ctx(port);
    card->sums_ipv4 =
        rte_eth_dev_info_get(port, &device) == 0 && (device.tx_offload_capa & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM) != 0;
    card->sessions = rte_mempool_create(name, sessions, rte_security_session_get_size(card->context), 0, 0, NULL, NULL,
                                        NULL, NULL, SOCKET_ID_ANY, 0);
    bool is_ready = card->sessions != NULL &&
                    rte_eth_dev_callback_register(port, RTE_ETH_EVENT_INTR_RESET, note_loss, card) == 0 &&
                    rte_eth_dev_callback_register(port, RTE_ETH_EVENT_INTR_RMV, note_loss, card) == 0;
    return is_ready ? card : NULL;
}

int esp_card_is_lost(const struct esp_card *card)
{
    return card->is_lost;
}

static bool is_within(const struct rte_crypto_param_range *range, uint16_t size)
{
    return size >= range->min && size <= range->max &&
           (range->increment == 0 || (size - range->min) % range->increment == 0);
}

static bool has_algorithm(const struct rte_security_capability *able, const struct rte_crypto_aead_xform *wanted)
{
    for (const struct rte_cryptodev_capabilities *one = able->crypto_capabilities;
         one != NULL && one->op != RTE_CRYPTO_OP_TYPE_UNDEFINED; one++) {
        if (one->sym.xform_type == RTE_CRYPTO_SYM_XFORM_AEAD && one->sym.aead.algo == wanted->algo &&
            is_within(&one->sym.aead.key_size, wanted->key.length) &&
            is_within(&one->sym.aead.digest_size, wanted->digest_length)) {
            return true;
        }
    }
    return false;
}

/* ixgbe makes a session of any key size and with any option, and then ignores them. So all is checked here. */
static enum esp_refusal judge(const struct rte_security_capability *able,
                              const struct rte_security_session_conf *wanted)
{
    /* The packet path writes and reads the trailer itself. */
    const uint32_t trailers = RTE_SECURITY_TX_HW_TRAILER_OFFLOAD | RTE_SECURITY_RX_HW_TRAILER_OFFLOAD;
    if (able == NULL || (able->ol_flags & trailers) != 0) {
        return ESP_NO_MODE;
    }
    if (!has_algorithm(able, &wanted->crypto_xform->aead)) {
        return ESP_NO_ALGORITHM;
    }
    if (wanted->ipsec.options.esn && !able->ipsec.options.esn) {
        return ESP_NO_ESN;
    }
    return wanted->ipsec.options.udp_encap && !able->ipsec.options.udp_encap ? ESP_NO_UDP : ESP_TAKEN;
}

static struct rte_security_ipsec_xform describe(const struct esp_inline_spec *spec)
{
    struct rte_security_ipsec_xform ipsec = {
        .spi = spec->spi,
        .options = {.esn = spec->is_esn != 0, .udp_encap = spec->udp_destination_port != 0},
        .direction = spec->is_outbound ? RTE_SECURITY_IPSEC_SA_DIR_EGRESS : RTE_SECURITY_IPSEC_SA_DIR_INGRESS,
        .proto = RTE_SECURITY_IPSEC_SA_PROTO_ESP,
        .mode = spec->is_transport ? RTE_SECURITY_IPSEC_SA_MODE_TRANSPORT : RTE_SECURITY_IPSEC_SA_MODE_TUNNEL,
        .udp = {.sport = spec->udp_source_port, .dport = spec->udp_destination_port},
    };

    /* iavf takes the salt from here, and the destination from the tunnel in either mode. */
    memcpy(&ipsec.salt, spec->key + spec->key_length, SALT);
    if (spec->ip_version == 4) {
        ipsec.tunnel.type = RTE_SECURITY_IPSEC_TUNNEL_IPV4;
        memcpy(&ipsec.tunnel.ipv4.src_ip, spec->source, 4);
        memcpy(&ipsec.tunnel.ipv4.dst_ip, spec->destination, 4);
    } else {
        ipsec.tunnel.type = RTE_SECURITY_IPSEC_TUNNEL_IPV6;
        memcpy(&ipsec.tunnel.ipv6.src_addr, spec->source, 16);
        memcpy(&ipsec.tunnel.ipv6.dst_addr, spec->destination, 16);
    }
    return ipsec;
}

/* Both drivers want SECURITY as the only action, and match by destination and SPI whatever the masks say. */
static struct rte_flow *steer(uint16_t port, const struct esp_inline_spec *spec, void *session)
{
    struct rte_flow_item_ipv4 ipv4 = {0};
    struct rte_flow_item_ipv6 ipv6 = {0};
    struct rte_flow_item_ipv6 ipv6_mask = {0};
    const struct rte_flow_item_ipv4 ipv4_mask = {.hdr.dst_addr = UINT32_MAX};
    const struct rte_flow_item_udp udp = {.hdr.dst_port = rte_cpu_to_be_16(spec->udp_destination_port)};
    const struct rte_flow_item_udp udp_mask = {.hdr.dst_port = UINT16_MAX};
    const struct rte_flow_item_esp esp = {.hdr.spi = rte_cpu_to_be_32(spec->spi)};
    memcpy(&ipv4.hdr.dst_addr, spec->destination, 4);
    memcpy(ipv6.hdr.dst_addr, spec->destination, 16);
    memset(ipv6_mask.hdr.dst_addr, 0xFF, 16);

    struct rte_flow_item pattern[5] = {{.type = RTE_FLOW_ITEM_TYPE_ETH}};
    struct rte_flow_item *item = pattern + 1;
    *item++ = spec->ip_version == 4 ? (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_IPV4, &ipv4, NULL, &ipv4_mask}
                                    : (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_IPV6, &ipv6, NULL, &ipv6_mask};
    if (spec->udp_destination_port != 0) {
        *item++ = (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_UDP, &udp, NULL, &udp_mask};
    }
    *item = (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_ESP, &esp, NULL, &rte_flow_item_esp_mask};
    const struct rte_flow_action actions[2] = {{.type = RTE_FLOW_ACTION_TYPE_SECURITY, .conf = session}};
    struct rte_flow_error error;
    return rte_flow_create(port, &(struct rte_flow_attr){.ingress = 1}, pattern, actions, &error);
}

/* ixgbe keeps only a pointer to an inbound key until the flow is made, so both are made while the key is there. */
enum esp_refusal esp_card_add(struct esp_card *card, const struct esp_inline_spec *spec, struct esp_inline_sa *sa)
{
    struct rte_crypto_sym_xform cipher = {
        .type = RTE_CRYPTO_SYM_XFORM_AEAD,
        .aead = {.op = spec->is_outbound ? RTE_CRYPTO_AEAD_OP_ENCRYPT : RTE_CRYPTO_AEAD_OP_DECRYPT,
                 .algo = spec->is_chacha ? RTE_CRYPTO_AEAD_CHACHA20_POLY1305 : RTE_CRYPTO_AEAD_AES_GCM,
                 .key = {.data = spec->key, .length = spec->key_length},
                 .iv.length = SALT + IV,
                 .digest_length = spec->icv_length,
                 .aad_length = spec->is_esn ? 12 : 8},
    };
    struct rte_security_session_conf settings = {
        .action_type = RTE_SECURITY_ACTION_TYPE_INLINE_CRYPTO,
        .protocol = RTE_SECURITY_PROTOCOL_IPSEC,
        .ipsec = describe(spec),
        .crypto_xform = &cipher,
    };
    struct rte_security_capability_idx wanted = {
        .action = settings.action_type,
        .protocol = settings.protocol,
        .ipsec = {.proto = settings.ipsec.proto, .mode = settings.ipsec.mode, .direction = settings.ipsec.direction},
    };
    const struct rte_security_capability *able = rte_security_capability_get(card->context, &wanted);
    enum esp_refusal refusal = judge(able, &settings);
    *sa = (struct esp_inline_sa){0};
    if (refusal == ESP_TAKEN) {
        sa->needs_metadata = able->ol_flags & RTE_SECURITY_TX_OLOAD_NEED_MDATA;
        sa->session = rte_security_session_create(card->context, &settings, card->sessions);
        refusal = sa->session == NULL ? ESP_NO_SESSION : ESP_TAKEN;
    }
    if (refusal == ESP_TAKEN && !spec->is_outbound) {
        sa->flow = steer(card->port, spec, sa->session);
        refusal = sa->flow == NULL ? ESP_NO_FLOW : ESP_TAKEN;
    }
    if (refusal == ESP_NO_FLOW) {
        (void)esp_card_remove(card, sa);
    }
    explicit_bzero(&settings, sizeof settings);
    return refusal;
}

int esp_card_remove(struct esp_card *card, struct esp_inline_sa *sa)
{
    /* ixgbe always refuses to destroy such a flow. Its SA goes with the session. */
    struct rte_flow_error error;
    if (sa->flow != NULL) {
        (void)rte_flow_destroy(card->port, sa->flow, &error);
    }
    int status = rte_security_session_destroy(card->context, sa->session);

    /* Drivers leave the key or the salt in it. Only this thread uses the pool, so the freed session is still ours. */
    explicit_bzero(sa->session, card->sessions->elt_size);
    *sa = (struct esp_inline_sa){0};
    return status;
}

/* The lengths are as librte_ipsec leaves them. ixgbe tells its card that a frame is IPv4 only by asking it for the
 * header's checksum. */
static bool mark(const struct esp_card *card, const struct esp_inline_frame *frame)
{
    struct rte_mbuf *buffer = frame->buffer;
    struct rte_ipv4_hdr *ip = rte_pktmbuf_mtod_offset(buffer, struct rte_ipv4_hdr *, frame->link_length);
    bool is_ipv4 = ip->version_ihl >> 4U == 4;
    uint64_t sequence = frame->sequence;
    buffer->tx_offload = rte_mbuf_tx_offload(frame->link_length, frame->network_length, 0, 0, 0, 0, 0);
    buffer->ol_flags = RTE_MBUF_F_TX_SEC_OFFLOAD | (is_ipv4 ? RTE_MBUF_F_TX_IPV4 : RTE_MBUF_F_TX_IPV6);

    /* With UDP the card would sum that header too, since it lies within the length. */
    if (is_ipv4 && card->sums_ipv4 && frame->network_length == sizeof *ip) {
        buffer->ol_flags |= RTE_MBUF_F_TX_IP_CKSUM;
        ip->hdr_checksum = 0;
    }

    /* iavf takes the high half of an extended number from the last argument. */
    return frame->sa->needs_metadata == 0 ||
           rte_security_set_pkt_metadata(card->context, frame->sa->session, buffer, &sequence) == 0;
}

void esp_card_mark(const struct esp_card *card, const struct esp_inline_frame *frames, uint32_t count)
{
    for (const struct esp_inline_frame *frame = frames; frame < frames + count; frame++) {
        *frame->is_marked = !card->is_lost && mark(card, frame);
    }
}

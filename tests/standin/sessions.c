/* The driver's half: capabilities, sessions and flow rules. */
#include "nic.h"

#include <errno.h>
#include <rte_cryptodev.h>
#include <rte_errno.h>
#include <rte_flow.h>
#include <string.h>

/* Debian ships no driver headers, so these two repeat the layouts that librte_security expects. */
struct session {
    uint8_t of_library[RTE_CACHE_LINE_MIN_SIZE];
    bool is_outbound;
    const uint8_t *key;
    struct slot settings;
    struct slot *slot;
};

struct rte_security_ops {
    int (*create)(void *, struct rte_security_session_conf *, struct session *);
    void *update;
    unsigned (*size)(void *);
    void *statistics;
    int (*destroy)(void *, struct session *);
    int (*set_metadata)(void *, struct session *, struct rte_mbuf *, void *);
    const struct rte_security_capability *(*capabilities)(void *);
};

#define AEAD(algorithm, least_key, most_key, least_icv)                                                                \
    {                                                                                                                  \
        .op = RTE_CRYPTO_OP_TYPE_SYMMETRIC, .sym.xform_type = RTE_CRYPTO_SYM_XFORM_AEAD,                               \
        .sym.aead = {.algo = (algorithm), .key_size = {least_key, most_key, 8}, .digest_size = {least_icv, 16, 4}},    \
    }

static const struct rte_security_capability *capabilities(void *device)
{
    /* iavf asks its card, so that list is a guess. */
    static const struct rte_cryptodev_capabilities ixgbe[2] = {AEAD(RTE_CRYPTO_AEAD_AES_GCM, 16, 16, 16)};
    static const struct rte_cryptodev_capabilities iavf[3] = {AEAD(RTE_CRYPTO_AEAD_AES_GCM, 16, 32, 8),
                                                              AEAD(RTE_CRYPTO_AEAD_CHACHA20_POLY1305, 32, 32, 16)};
    static struct rte_security_capability all[5];
    (void)device;
    for (int i = 0; i < 4; i++) {
        all[i] = (struct rte_security_capability){
            .action = RTE_SECURITY_ACTION_TYPE_INLINE_CRYPTO,
            .protocol = RTE_SECURITY_PROTOCOL_IPSEC,
            .ipsec = {.proto = RTE_SECURITY_IPSEC_SA_PROTO_ESP,
                      .mode = i < 2 ? RTE_SECURITY_IPSEC_SA_MODE_TRANSPORT : RTE_SECURITY_IPSEC_SA_MODE_TUNNEL,
                      .direction = i % 2 ? RTE_SECURITY_IPSEC_SA_DIR_INGRESS : RTE_SECURITY_IPSEC_SA_DIR_EGRESS,
                      .options = {.esn = !nic.is_ixgbe, .udp_encap = !nic.is_ixgbe, .stats = !nic.is_ixgbe}},
            .crypto_capabilities = nic.is_ixgbe ? ixgbe : iavf,
            .ol_flags = i % 2 ? 0 : RTE_SECURITY_TX_OLOAD_NEED_MDATA,
        };
    }
    return all;
}

static unsigned size(void *device)
{
    (void)device;
    return sizeof(struct session) - RTE_CACHE_LINE_MIN_SIZE;
}

/* Reads the key through the pointer that the session was given. */
static bool install(struct session *session)
{
    struct slot *table = session->is_outbound ? nic.outbound : nic.inbound;
    pthread_mutex_lock(&nic.lock);
    for (struct slot *slot = table; session->slot == NULL && slot < table + SLOTS; slot++) {
        if (!slot->is_used) {
            *slot = session->settings;
            memcpy(slot->key, session->key, slot->key_length);
            session->slot = slot;
            nic.panel->keys++;
        }
    }
    pthread_mutex_unlock(&nic.lock);
    return session->slot != NULL;
}

static bool ixgbe_takes(const struct rte_security_session_conf *conf, bool is_outbound)
{
    const struct rte_crypto_aead_xform *aead = &conf->crypto_xform->aead;
    if (aead->algo != RTE_CRYPTO_AEAD_AES_GCM || !(is_outbound ? nic.has_tx_offload : nic.has_rx_offload)) {
        return false;
    }
    if (aead->key.length != 16 || aead->digest_length != 16 || conf->ipsec.options.esn ||
        conf->ipsec.options.udp_encap) {
        misuse("ixgbe ignores this size or option");
    }
    return true;
}

static bool iavf_takes(const struct rte_security_session_conf *conf, bool is_outbound)
{
    const struct rte_security_ipsec_sa_options *options = &conf->ipsec.options;
    if (options->esn && (options->udp_encap || !is_outbound)) {
        misuse("iavf loses the UDP flag to ESN, and its inbound high half is not modelled");
    }
    return conf->action_type == RTE_SECURITY_ACTION_TYPE_INLINE_CRYPTO &&
           conf->protocol == RTE_SECURITY_PROTOCOL_IPSEC && conf->ipsec.proto == RTE_SECURITY_IPSEC_SA_PROTO_ESP &&
           conf->crypto_xform->aead.algo != RTE_CRYPTO_AEAD_AES_CCM &&
           !(options->copy_dscp || options->copy_flabel || options->copy_df || options->dec_ttl || options->ecn ||
             options->stats);
}

static int create(void *device, struct rte_security_session_conf *conf, struct session *session)
{
    const struct rte_crypto_aead_xform *aead = &conf->crypto_xform->aead;
    (void)device;
    session->is_outbound = conf->ipsec.direction == RTE_SECURITY_IPSEC_SA_DIR_EGRESS;
    if (conf->crypto_xform->type != RTE_CRYPTO_SYM_XFORM_AEAD || aead->key.length > 32 ||
        !(nic.is_ixgbe ? ixgbe_takes : iavf_takes)(conf, session->is_outbound)) {
        return -ENOTSUP;
    }
    session->key = aead->key.data;
    session->settings = (struct slot){
        .is_used = true,
        .is_chacha = aead->algo == RTE_CRYPTO_AEAD_CHACHA20_POLY1305,
        .is_esn = conf->ipsec.options.esn,
        .is_udp = conf->ipsec.options.udp_encap,
        .spi = conf->ipsec.spi,
        .key_length = aead->key.length,
        .icv_length = aead->digest_length,
    };
    memcpy(session->settings.salt, nic.is_ixgbe ? aead->key.data + aead->key.length : (void *)&conf->ipsec.salt, 4);
    return (nic.is_ixgbe && !session->is_outbound) || install(session) ? 0 : -EPERM;
}

static int destroy(void *device, struct session *session)
{
    struct slot *slot = session->slot;
    (void)device;
    if (nic.is_closed) {
        misuse("a session outlived its port");
    }
    if (slot == NULL) {
        return -EFAULT;
    }
    pthread_mutex_lock(&nic.lock);
    for (struct slot *first = session->is_outbound ? nic.outbound : nic.inbound; first < slot; first++) {
        if (nic.is_ixgbe && first->spi == slot->spi) {
            misuse("ixgbe removes the first slot that has had the SPI");
        }
    }
    *slot = (struct slot){.spi = slot->spi};
    nic.panel->keys--;
    pthread_mutex_unlock(&nic.lock);
    return 0;
}

static int set_metadata(void *device, struct session *session, struct rte_mbuf *buffer, void *sequence)
{
    (void)device;
    if (nic.panel->refuses_marks) {
        return -EINVAL;
    }
    int fixed = session->settings.icv_length + 2;
    *(struct metadata *)rte_security_dynfield(buffer) = (struct metadata){
        .slot = session->slot - nic.outbound,
        .trailer_length = fixed + *rte_pktmbuf_mtod_offset(buffer, uint8_t *, buffer->pkt_len - fixed),
        .is_set = 1,
        .sequence_high = sequence == NULL ? 0 : *(uint64_t *)sequence >> 32U,
    };
    return 0;
}

static const struct rte_security_ops operations = {
    .create = create, .size = size, .destroy = destroy, .set_metadata = set_metadata, .capabilities = capabilities};

struct rte_security_ctx security_context = {.ops = &operations};

static bool iavf_knows(const struct rte_flow_item *pattern, const struct session *session)
{
    const struct rte_flow_item *esp = pattern + (pattern[2].type == RTE_FLOW_ITEM_TYPE_UDP ? 3 : 2);
    return pattern->type == RTE_FLOW_ITEM_TYPE_ETH && esp->type == RTE_FLOW_ITEM_TYPE_ESP &&
           esp[1].type == RTE_FLOW_ITEM_TYPE_END &&
           ((const struct rte_flow_item_esp *)esp->spec)->hdr.spi == rte_cpu_to_be_32(session->settings.spi);
}

struct rte_flow *rte_flow_create(uint16_t port_id, const struct rte_flow_attr *attr,
                                 const struct rte_flow_item pattern[], const struct rte_flow_action actions[],
                                 struct rte_flow_error *error)
{
    struct session *session = (struct session *)actions->conf;
    const struct rte_flow_item *ip = pattern + (pattern->type == RTE_FLOW_ITEM_TYPE_ETH);
    (void)port_id, (void)error;
    if (actions[0].type != RTE_FLOW_ACTION_TYPE_SECURITY || actions[1].type != RTE_FLOW_ACTION_TYPE_END ||
        (ip->type != RTE_FLOW_ITEM_TYPE_IPV4 && ip->type != RTE_FLOW_ITEM_TYPE_IPV6) ||
        !(nic.is_ixgbe || (attr->priority == 0 && iavf_knows(pattern, session)))) {
        rte_errno = EINVAL;
        return NULL;
    }
    if (nic.is_ixgbe && !install(session)) {
        misuse("ixgbe reports success for an SA that it has no room for");
        return NULL;
    }
    struct slot *slot = session->slot;
    pthread_mutex_lock(&nic.lock);
    if (ip->type == RTE_FLOW_ITEM_TYPE_IPV4) {
        memcpy(slot->destination, &((const struct rte_flow_item_ipv4 *)ip->spec)->hdr.dst_addr, 4);
    } else {
        memcpy(slot->destination, ((const struct rte_flow_item_ipv6 *)ip->spec)->hdr.dst_addr, 16);
    }
    if (ip[1].type == RTE_FLOW_ITEM_TYPE_UDP) {
        slot->udp_port = ((const struct rte_flow_item_udp *)ip[1].spec)->hdr.dst_port;
    }
    slot->is_matched = true;
    pthread_mutex_unlock(&nic.lock);
    return (struct rte_flow *)slot;
}

int rte_flow_destroy(uint16_t port_id, struct rte_flow *flow, struct rte_flow_error *error)
{
    (void)port_id, (void)error;
    if (nic.is_ixgbe) {
        return -EINVAL;
    }
    pthread_mutex_lock(&nic.lock);
    ((struct slot *)flow)->is_matched = false;
    pthread_mutex_unlock(&nic.lock);
    return 0;
}

void clear_slots(void)
{
    memset(nic.inbound, 0, sizeof nic.inbound);
    memset(nic.outbound, 0, sizeof nic.outbound);
    nic.panel->keys = 0;
}

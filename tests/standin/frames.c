/* The card's half: ciphers frames in place, with OpenSSL. */
#include "nic.h"

#include <netinet/in.h>
#include <openssl/evp.h>
#include <rte_ether.h>
#include <rte_ip.h>
#include <string.h>

enum { UDP_HEADER = 8, ESP_HEADER = 16 };

struct layout {
    struct rte_ipv4_hdr *ipv4;
    uint8_t *ip, *esp, *end, destination[16];
    rte_be16_t udp_port;
};

static uint16_t read16(const uint8_t *at)
{
    return at[0] << 8U | at[1];
}

/* False for what a card passes by: fragments, options, extension headers and other protocols. */
static bool parse(struct rte_mbuf *buffer, struct layout *frame)
{
    uint8_t *ip = rte_pktmbuf_mtod_offset(buffer, uint8_t *, RTE_ETHER_HDR_LEN);
    ip += read16(ip - 2) == RTE_ETHER_TYPE_VLAN ? 4 : 0;
    uint8_t protocol = 0;
    *frame = (struct layout){.ip = ip};
    if (read16(ip - 2) == RTE_ETHER_TYPE_IPV4 && ip[0] == 0x45 && (read16(ip + 6) & 0x3FFFU) == 0) {
        *frame = (struct layout){.ipv4 = (void *)ip, .ip = ip, .esp = ip + 20, .end = ip + read16(ip + 2)};
        memcpy(frame->destination, ip + 16, 4);
        protocol = ip[9];
    } else if (read16(ip - 2) == RTE_ETHER_TYPE_IPV6) {
        *frame = (struct layout){.ip = ip, .esp = ip + 40, .end = ip + 40 + read16(ip + 4)};
        memcpy(frame->destination, ip + 24, 16);
        protocol = ip[6];
    }
    if (protocol == IPPROTO_UDP) {
        memcpy(&frame->udp_port, frame->esp + 2, 2);
        frame->esp += UDP_HEADER;
    }
    return (protocol == IPPROTO_ESP || protocol == IPPROTO_UDP) && frame->end >= frame->esp + ESP_HEADER + 12 &&
           frame->end <= rte_pktmbuf_mtod_offset(buffer, uint8_t *, buffer->data_len);
}

static const EVP_CIPHER *algorithm_of(const struct slot *slot)
{
    if (slot->is_chacha) {
        return EVP_chacha20_poly1305();
    }
    if (slot->key_length == 24) {
        return EVP_aes_192_gcm();
    }
    return slot->key_length == 32 ? EVP_aes_256_gcm() : EVP_aes_128_gcm();
}

/* Overwrites the payload even if the ICV is wrong. */
static bool cipher(const struct slot *slot, const struct layout *frame, uint32_t high, bool is_sealing)
{
    uint8_t nonce[12];
    uint8_t *payload = frame->esp + ESP_HEADER;
    uint8_t *icv = frame->end - slot->icv_length;
    rte_be32_t high_bytes = rte_cpu_to_be_32(high);
    int written = 0;
    memcpy(nonce, slot->salt, 4);
    memcpy(nonce + 4, frame->esp + 8, 8);
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    bool is_ok = icv > payload && EVP_CipherInit(context, algorithm_of(slot), slot->key, nonce, is_sealing) &&
                 EVP_CipherUpdate(context, NULL, &written, frame->esp, 4) &&
                 (!slot->is_esn || EVP_CipherUpdate(context, NULL, &written, (uint8_t *)&high_bytes, 4)) &&
                 EVP_CipherUpdate(context, NULL, &written, frame->esp + 4, 4) &&
                 EVP_CipherUpdate(context, payload, &written, payload, (int)(icv - payload)) &&
                 (is_sealing || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, slot->icv_length, icv)) &&
                 EVP_CipherFinal(context, icv, &written) &&
                 (!is_sealing || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, slot->icv_length, icv));
    EVP_CIPHER_CTX_free(context);
    return is_ok;
}

/* As the frame leaves the ring, with whatever its slot holds by then. */
void seal_frame(struct rte_mbuf *buffer)
{
    struct layout frame;
    if ((buffer->ol_flags & RTE_MBUF_F_TX_SEC_OFFLOAD) == 0) {
        return;
    }
    struct metadata *metadata = (struct metadata *)rte_security_dynfield(buffer);
    if (!nic.has_tx_offload || !metadata->is_set || !parse(buffer, &frame)) {
        misuse("a marked frame has left as plain text");
        return;
    }
    const struct slot *slot = &nic.outbound[metadata->slot];
    bool is_summed = (buffer->ol_flags & RTE_MBUF_F_TX_IP_CKSUM) != 0;
    if (!slot->is_used || slot->spi != ((uint32_t)read16(frame.esp) << 16U | read16(frame.esp + 2))) {
        misuse("a frame has left under a zero or foreign key");
    }
    if (frame.ip != rte_pktmbuf_mtod_offset(buffer, uint8_t *, buffer->l2_len) ||
        frame.esp != frame.ip + buffer->l3_len || buffer->l4_len != 0 || buffer->outer_l3_len != 0 ||
        frame.end != rte_pktmbuf_mtod_offset(buffer, uint8_t *, buffer->pkt_len) ||
        metadata->trailer_length != frame.end[-slot->icv_length - 2] + 2 + slot->icv_length ||
        slot->is_udp != (frame.udp_port != 0) || (nic.is_ixgbe && is_summed != (frame.ipv4 != NULL))) {
        misuse("a buffer's lengths or flags do not describe its frame");
    }
    if (is_summed && frame.ipv4 != NULL) {
        frame.ipv4->hdr_checksum = rte_ipv4_cksum(frame.ipv4);
    }
    metadata->is_set = 0;
    nic.panel->sealed += cipher(slot, &frame, metadata->sequence_high, true);
}

void open_frame(struct rte_mbuf *buffer, bool gives_verdict)
{
    struct layout frame;
    if (!nic.has_rx_offload || !parse(buffer, &frame)) {
        return;
    }
    uint32_t spi = (uint32_t)read16(frame.esp) << 16U | read16(frame.esp + 2);
    for (const struct slot *slot = nic.inbound; slot < nic.inbound + SLOTS; slot++) {
        if (slot->is_matched && slot->spi == spi && slot->udp_port == frame.udp_port &&
            memcmp(slot->destination, frame.destination, sizeof frame.destination) == 0) {
            bool is_ok = cipher(slot, &frame, 0, false);
            uint64_t verdict = RTE_MBUF_F_RX_SEC_OFFLOAD | (is_ok ? 0 : RTE_MBUF_F_RX_SEC_OFFLOAD_FAILED);
            buffer->ol_flags |= gives_verdict ? verdict : 0;
            ++*(is_ok ? &nic.panel->opened : &nic.panel->failed);
            return;
        }
    }
}

/* Makes the packets that a gateway receives, and checks those that it sends, with OpenSSL. */
#include "wire.h"

#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <rte_ip.h>
#include <string.h>

enum { OUT_SPI = 0x100000, IN_SPI = 0x200000, UDP = 8, ESP = 8, NAT_PORT = 4500 };

static void put32(uint8_t *at, uint32_t value)
{
    value = htonl(value);
    memcpy(at, &value, sizeof value);
}

static uint32_t get32(const uint8_t *at)
{
    uint32_t value = 0;
    memcpy(&value, at, sizeof value);
    return ntohl(value);
}

static unsigned ip_header(void)
{
    return load.ipv6 ? 40 : 20;
}

static unsigned esp_offset(void)
{
    return ETHERNET + ip_header() + (load.udp ? UDP : 0);
}

static unsigned esp_header(void)
{
    return ESP + (load.suite == CBC_SHA256 ? 16 : 8);
}

static unsigned padded(unsigned ip_bytes)
{
    unsigned mask = load.suite == CBC_SHA256 ? 15 : 3;
    return (ip_bytes + 2 + mask) & ~mask;
}

unsigned sequence_offset(void)
{
    return load.encrypting || load.suite > GCM256 ? 0 : esp_offset() + 4;
}

/* The last four bytes of an address: over IPv6, the IPv4 address follows 2001:db8::. */
static uint8_t *address_at(uint8_t *ip, bool is_destination)
{
    unsigned source = load.ipv6 ? 20 : 12;
    unsigned step = load.ipv6 ? 16 : 4;
    return ip + source + (is_destination ? step : 0);
}

static void write_ip(uint8_t *ip, unsigned bytes, uint8_t protocol, uint32_t from, uint32_t to)
{
    memset(ip, 0, ip_header());
    put32(address_at(ip, false), from);
    put32(address_at(ip, true), to);
    if (load.ipv6) {
        put32(ip, 6U << 28);
        put32(ip + 4, (bytes - 40) << 16 | protocol << 8 | 64);
        put32(ip + 8, 0x20010db8);
        put32(ip + 24, 0x20010db8);
        return;
    }
    put32(ip, 0x45U << 24 | bytes);
    put32(ip + 8, 64U << 24 | protocol << 16);
    uint16_t checksum = ~rte_raw_cksum(ip, 20);
    memcpy(ip + 10, &checksum, sizeof checksum);
}

static void write_clear_packet(uint8_t *ip, unsigned tunnel, unsigned bytes)
{
    uint32_t near = RTE_IPV4(198, 18, (tunnel >> 16) * 2, 2);
    uint32_t far = RTE_IPV4(198, 19, 0, 0) + (tunnel & 0xffff);
    write_ip(ip, bytes, IPPROTO_UDP, load.encrypting ? near : far, load.encrypting ? far : near);
    put32(ip + ip_header(), 5000U << 16 | 5001);
    put32(ip + ip_header() + 4, (bytes - ip_header()) << 16);
    for (unsigned i = ip_header() + UDP; i < bytes; i++) {
        ip[i] = i * 7 + tunnel;
    }
}

static unsigned tunnel_of(uint8_t *ip)
{
    unsigned near = get32(address_at(ip, !load.encrypting));
    return (near >> 9 & 0x7f) << 16 | (get32(address_at(ip, load.encrypting)) & 0xffff);
}

static const EVP_CIPHER *cipher_of_load(void)
{
    static const char *const names[] = {"AES-128-GCM", "AES-256-GCM", "AES-128-CBC", "ChaCha20-Poly1305"};
    static EVP_CIPHER *cipher;
    if (cipher == NULL) {
        cipher = EVP_CIPHER_fetch(NULL, names[load.suite], NULL);
    }
    return cipher;
}

/* Every key and salt is the SPI, repeated. With ESN, the high half is 0. */
static bool run_cipher(bool seal, uint8_t *esp, unsigned bytes, const uint8_t *in, uint8_t *out)
{
    uint8_t key[32];
    uint8_t nonce[12];
    uint8_t covered[12] = {0};
    uint8_t *tag = esp + esp_header() + bytes;
    for (size_t i = 0; i < sizeof key; i += 4) {
        memcpy(key + i, esp, 4);
    }
    memcpy(nonce, esp, 4);
    memcpy(nonce + 4, esp + ESP, 8);
    memcpy(covered, esp, 4);
    memcpy(covered + (load.esn ? 8 : 4), esp + 4, 4);

    int done = 0;
    bool is_cbc = load.suite == CBC_SHA256;
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    EVP_CipherInit(context, cipher_of_load(), key, is_cbc ? esp + ESP : nonce, seal);
    EVP_CIPHER_CTX_set_padding(context, 0);
    if (!is_cbc) {
        EVP_CipherUpdate(context, NULL, &done, covered, load.esn ? 12 : 8);
    }
    EVP_CipherUpdate(context, out, &done, in, (int)bytes);
    if (!is_cbc && !seal) {
        EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_SET_TAG, TAG, tag);
    }
    bool is_authentic = EVP_CipherFinal(context, out + done, &done) == 1;
    if (is_cbc) {
        uint8_t mac[32];
        HMAC(EVP_sha256(), key, sizeof key, esp, tag - esp, mac, NULL);
        is_authentic = seal ? memcpy(tag, mac, TAG) != NULL : memcmp(tag, mac, TAG) == 0;
    } else if (seal) {
        EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_AEAD_GET_TAG, TAG, tag);
    }
    EVP_CIPHER_CTX_free(context);
    return is_authentic;
}

static __m128i seal_numbered(uint8_t *esp, uint32_t sequence, const uint8_t *plain, unsigned bytes)
{
    put32(esp + 4, sequence);
    run_cipher(true, esp, bytes, plain, esp + esp_header());
    return _mm_loadu_si128((const __m128i *)(esp + esp_header() + bytes));
}

void prepare_variant(struct variant *variant, unsigned tunnel, unsigned ip_bytes, __m128i steps[TAG_STEPS])
{
    uint8_t side = load.encrypting ? 1 : 2;
    uint8_t ethernet[ETHERNET] = {2, 0, 0, 0, side, 1, 2, 0, 0, 0, side, 2, load.ipv6 ? 0x86 : 8, load.ipv6 ? 0xdd : 0};
    unsigned bytes = padded(ip_bytes);
    variant->bytes = load.encrypting ? ETHERNET + ip_bytes : esp_offset() + esp_header() + bytes + TAG;
    memcpy(variant->frame, ethernet, ETHERNET);
    uint8_t *ip = variant->frame + ETHERNET;
    if (load.encrypting) {
        write_clear_packet(ip, tunnel, ip_bytes);
        return;
    }

    uint8_t plain[MAX_FRAME];
    write_clear_packet(plain, tunnel, ip_bytes);
    for (unsigned i = ip_bytes; i < bytes - 2; i++) {
        plain[i] = i - ip_bytes + 1;
    }
    plain[bytes - 2] = bytes - 2 - ip_bytes;
    plain[bytes - 1] = load.ipv6 ? IPPROTO_IPV6 : IPPROTO_IPIP;
    write_ip(ip, variant->bytes - ETHERNET, load.udp ? IPPROTO_UDP : IPPROTO_ESP,
             RTE_IPV4(198, 18, 128, 0) + (tunnel & 0x7fff), RTE_IPV4(198, 18, 1, 1));
    if (load.udp) {
        put32(ip + ip_header(), (uint32_t)NAT_PORT << 16 | NAT_PORT);
        put32(ip + ip_header() + 4, (variant->bytes - ETHERNET - ip_header()) << 16);
    }
    uint8_t *esp = variant->frame + esp_offset();
    put32(esp, IN_SPI + tunnel);
    variant->tag = seal_numbered(esp, sequence_offset() != 0 ? 0 : 1, plain, bytes);
    for (int k = 0; sequence_offset() != 0 && k < TAG_STEPS; k++) {
        steps[k] = variant->tag ^ seal_numbered(esp, (2ULL << k) - 1, plain, bytes);
    }
}

bool is_correct(uint8_t *frame, unsigned bytes)
{
    uint8_t opened[MAX_FRAME];
    uint8_t expected[MAX_FRAME];
    uint8_t *ip = frame + ETHERNET;
    uint8_t *esp = frame + esp_offset();
    unsigned length = bytes - ETHERNET;
    if (bytes < ETHERNET + 46 || bytes > MAX_FRAME || (!load.ipv6 && rte_raw_cksum(ip, 20) != 0xffff)) {
        return false;
    }
    if (load.encrypting) {
        unsigned sealed = bytes - esp_offset() - esp_header() - TAG;
        if (sealed > MAX_FRAME || !run_cipher(false, esp, sealed, esp + esp_header(), opened) ||
            get32(esp) != OUT_SPI + tunnel_of(opened)) {
            return false;
        }
        length = sealed - 2 - opened[sealed - 2];
        ip = opened;
    }
    bool is_offered = false;
    for (unsigned i = 0; i < load.size_count; i++) {
        is_offered |= length == load.sizes[i];
    }
    if (!is_offered) {
        return false;
    }
    /* The TTL and the checksum may change. */
    unsigned from = load.ipv6 ? 8 : 12;
    write_clear_packet(expected, tunnel_of(ip), length);
    return memcmp(ip + from, expected + from, length - from) == 0;
}

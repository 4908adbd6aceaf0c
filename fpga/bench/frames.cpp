#include "bench/frames.h"

#include <openssl/evp.h>
#include <stdexcept>

namespace {

uint64_t dice;

using Cipher = std::unique_ptr<EVP_CIPHER_CTX, void (*)(EVP_CIPHER_CTX *)>;

void succeed(int result)
{
    if (result != 1) {
        throw std::runtime_error("OpenSSL failed");
    }
}

Cipher start(const EVP_CIPHER *algorithm, const Bytes &key, const uint8_t *nonce)
{
    Cipher cipher(EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free);
    succeed(EVP_EncryptInit_ex(cipher.get(), algorithm, nullptr, key.data(), nonce));
    return cipher;
}

void update(const Cipher &cipher, uint8_t *output, const Bytes &input)
{
    int count = 0;
    succeed(EVP_EncryptUpdate(cipher.get(), output, &count, input.data(), static_cast<int>(input.size())));
}

// NIST SP 800-38D 6.3
Bytes multiply(const Bytes &x, Bytes y)
{
    Bytes product(16);
    for (size_t bit = 0; bit < 128; bit++) {
        bool is_set = (x[bit / 8] & (0x80 >> bit % 8)) != 0;
        unsigned carry = 0;
        for (size_t i = 0; i < 16; i++) {
            product[i] ^= is_set ? y[i] : 0;
            carry = (carry & 1) << 8 | y[i];
            y[i] = static_cast<uint8_t>(carry >> 1);
        }
        y[0] ^= (carry & 1) != 0 ? 0xE1 : 0;
    }
    return product;
}

Bytes headers(const Sa &sa, size_t esp_size)
{
    size_t carried = esp_size + (sa.udp_port != 0 ? 8 : 0);
    uint8_t protocol = sa.udp_port != 0 ? 17 : 50;
    Bytes frame = join({2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1}, sa.vlan ? Bytes{0x81, 0, 0, 7} : Bytes{});
    if (sa.is_ipv6()) {
        frame = join(join(join(frame, {0x86, 0xDD, 0x60, 0, 0, 0}), big_endian(carried, 2)), {protocol, 64});
    } else {
        frame = join(join(join(frame, {8, 0, 0x45, 0}), big_endian(carried + 20, 2)), random_bytes(2));
        frame = join(frame, {static_cast<uint8_t>(below(2) << 6), 0, 64, protocol, 0, 0});
    }
    frame = join(join(frame, sa.source), sa.destination);
    if (sa.udp_port != 0) {
        frame = join(join(join(frame, random_bytes(2)), big_endian(sa.udp_port, 2)), big_endian(carried << 16, 4));
    }
    return frame;
}

Bytes random_address(bool is_ipv6)
{
    return is_ipv6 ? join({0x20, 0x01, 0x0D, 0xB8}, random_bytes(12)) : join({198, 18}, random_bytes(2));
}

} // namespace

void reseed() { dice = 0x9E3779B97F4A7C15; }

uint32_t below(uint64_t limit)
{
    dice = dice * 6364136223846793005U + 1442695040888963407U;
    return static_cast<uint32_t>((dice >> 32) * limit >> 32);
}

Bytes random_bytes(size_t count)
{
    Bytes bytes(count);
    for (uint8_t &byte : bytes) {
        byte = static_cast<uint8_t>(below(256));
    }
    return bytes;
}

Bytes join(Bytes first, const Bytes &second)
{
    first.insert(first.end(), second.begin(), second.end());
    return first;
}

Bytes slice(const Bytes &bytes, size_t from, size_t to) { return {bytes.data() + from, bytes.data() + to}; }

Bytes little_endian(uint64_t value, size_t size)
{
    Bytes bytes(size);
    for (size_t i = 0; i < size; i++) {
        bytes[i] = static_cast<uint8_t>(value >> 8 * i);
    }
    return bytes;
}

Bytes big_endian(uint64_t value, size_t size)
{
    Bytes bytes = little_endian(value, size);
    return {bytes.rbegin(), bytes.rend()};
}

Sa random_sa(unsigned shape, uint32_t slot)
{
    Sa sa;
    sa.key = random_bytes((shape & AES256) != 0 ? 32 : 16);
    sa.salt = random_bytes(4);
    sa.spi = 256 + below(0xFFFFFF00);
    sa.esn = (shape & ESN) != 0;
    sa.vlan = (shape & VLAN) != 0;
    sa.udp_port = (shape & UDP) != 0 ? 4500 + below(3) : 0;
    sa.source = random_address((shape & IPV6) != 0);
    sa.destination = random_address((shape & IPV6) != 0);
    // With ESN, the low half soon wraps.
    sa.sequence = sa.esn ? (uint64_t{below(0xFFFFFFFE)} << 32) + 0xFFFFFFFF - below(20) : below(1U << 31);
    sa.slot = slot;
    sa.generation = below(1ULL << 32);
    return sa;
}

// RFC 4106
Packet make_packet(const Sa &sa, uint64_t sequence, const Bytes &iv, const Bytes &payload)
{
    Bytes spi = big_endian(sa.spi, 4);
    Bytes front = join(join(join(headers(sa, 16 + payload.size() + ICV_SIZE), spi), big_endian(sequence, 4)), iv);

    Bytes text(payload.size());
    Bytes icv(ICV_SIZE);
    int count = 0;
    const EVP_CIPHER *algorithm = sa.key.size() == 32 ? EVP_aes_256_gcm() : EVP_aes_128_gcm();
    Cipher cipher = start(algorithm, sa.key, join(sa.salt, iv).data());
    update(cipher, nullptr, join(spi, big_endian(sequence, sa.esn ? 8 : 4)));
    update(cipher, text.data(), payload);
    succeed(EVP_EncryptFinal_ex(cipher.get(), icv.data(), &count));
    succeed(EVP_CIPHER_CTX_ctrl(cipher.get(), EVP_CTRL_GCM_GET_TAG, ICV_SIZE, icv.data()));

    return {join(join(front, payload), random_bytes(ICV_SIZE)), join(join(front, text), icv),
            join(join(front, payload), icv), sa.esn ? static_cast<uint32_t>(sequence >> 32) : 0};
}

Packet next_packet(Sa &sa, size_t length)
{
    Bytes iv = random_bytes(8);
    return make_packet(sa, ++sa.sequence, iv, random_bytes(length));
}

Bytes marked(MarkKind kind, const Sa &sa, uint32_t high, const Bytes &frame)
{
    Bytes mark = join(join(little_endian(high, 4), little_endian(sa.generation, 4)), little_endian(sa.slot, 4));
    return join(join(mark, {0x88, 0xB5, kind, 0}), frame);
}

Bytes hash_powers(const Bytes &key)
{
    Bytes hash_key(16);
    update(start(key.size() == 32 ? EVP_aes_256_ecb() : EVP_aes_128_ecb(), key, nullptr), hash_key.data(), Bytes(16));
    Bytes square = multiply(hash_key, hash_key);
    return join(join(join(hash_key, square), multiply(square, hash_key)), multiply(square, square));
}

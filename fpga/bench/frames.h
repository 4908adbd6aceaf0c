// ESP frames as software makes them, with OpenSSL as the cipher.
#pragma once

#include "sim/core.h"

#include <array>

enum MarkKind : uint8_t { SEAL = 1, OPENED, FAILED, ESCAPED };
enum Lookup { BY_SPI = 1, BY_DESTINATION, BY_SOURCE };

constexpr size_t MARK_SIZE = 16;
constexpr size_t ICV_SIZE = 16;
constexpr size_t MAX_FRAME = 9584;

struct Sa {
    Bytes key;
    Bytes salt;
    uint32_t spi = 0;
    bool esn = false;
    bool vlan = false;
    uint16_t udp_port = 0;
    // Of 4 or 16 bytes.
    Bytes source;
    Bytes destination;
    Lookup lookup = BY_SPI;
    uint32_t window = 64;
    uint64_t sequence = 0;
    uint32_t slot = 0;
    uint32_t generation = 0;

    bool is_ipv6() const { return destination.size() == 16; }
    size_t ip_at() const { return vlan ? 18 : 14; }
    size_t esp_at() const { return ip_at() + (is_ipv6() ? 40 : 20) + (udp_port != 0 ? 8 : 0); }
};

// One frame in its three forms. Opened is clear with the ICV filled in.
struct Packet {
    Bytes clear;
    Bytes sealed;
    Bytes opened;
    uint32_t high;
};

// The benches are repeatable: these draw from one generator with a fixed seed.
void reseed();
uint32_t below(uint64_t limit);
Bytes random_bytes(size_t count);

Bytes join(Bytes first, const Bytes &second);
Bytes slice(const Bytes &bytes, size_t from, size_t to);
Bytes little_endian(uint64_t value, size_t size);
Bytes big_endian(uint64_t value, size_t size);

// Bits 0 to 4 of the shape choose IPv6, UDP, VLAN, AES-256 and ESN.
constexpr unsigned SHAPES = 32;
constexpr unsigned IPV6 = 1, UDP = 2, VLAN = 4, AES256 = 8, ESN = 16;
Sa random_sa(unsigned shape, uint32_t slot);

Packet make_packet(const Sa &sa, uint64_t sequence, const Bytes &iv, const Bytes &payload);
// Takes the SA's next number. The length includes padding and trailer.
Packet next_packet(Sa &sa, size_t length);
Bytes marked(MarkKind kind, const Sa &sa, uint32_t high, const Bytes &frame);

// H, H^2, H^3 and H^4.
Bytes hash_powers(const Bytes &key);

#include "bench/rig.h"

#include <algorithm>
#include <stdexcept>

namespace {

constexpr uint32_t ROWS = 1024;
constexpr unsigned PATIENCE = 50000;

Bytes padded(Bytes bytes, size_t size)
{
    bytes.resize(size);
    return bytes;
}

// The Toeplitz hash of docs/fpga.md, a bit at a time.
uint32_t row(const Bytes &identifier, uint32_t way)
{
    constexpr std::array<uint64_t, 6> KEY = {0x243F6A8885A308D3, 0x13198A2E03707344, 0xA4093822299F31D0,
                                             0x082EFA98EC4E6C89, 0x452821E638D01377, 0xBE5466CF34E90C6C};
    uint32_t result = 0;
    for (size_t out = 0; out < 10; out++) {
        for (size_t in = 0; in < 288; in++) {
            size_t at = in + out + 10 * way;
            result ^= (KEY[at / 64] >> at % 64 & identifier[in / 8] >> in % 8 & 1) << out;
        }
    }
    return result;
}

} // namespace

void check(bool holds, const std::string &claim)
{
    if (!holds) {
        throw std::runtime_error("not true: " + claim);
    }
}

Bytes Rig::record(const Sa &sa)
{
    uint32_t flags = sa.udp_port | 1U << 16 | (sa.key.size() == 32 ? 1U << 17 : 0) | (sa.esn ? 1U << 18 : 0);
    Bytes bytes = join(join(padded(sa.key, 32), sa.salt), big_endian(sa.spi, 4));
    bytes = join(join(bytes, little_endian(sa.generation, 4)), little_endian(flags, 4));
    return join(join(join(bytes, little_endian(sa.window - 1, 8)), little_endian(sa.sequence, 8)), hash_powers(sa.key));
}

// Words of zero are left out, which tests that staging is wiped after each command.
void Rig::stage(const Bytes &data)
{
    Bytes bytes = padded(data, 128);
    for (uint32_t at = 0; at < bytes.size(); at += 4) {
        uint32_t word = bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | uint32_t{bytes[at + 3]} << 24;
        if (word != 0) {
            core.write(STAGING + at, word);
        }
    }
}

void Rig::command(Command code, uint32_t target, const Bytes &data)
{
    stage(data);
    core.write(COMMAND, code << 28 | target);
    for (unsigned i = 0; core.read(STATUS) != 1; i++) {
        check(i < PATIENCE, "the core becomes ready");
    }
}

void Rig::write_slot(Lane lane, const Sa &sa)
{
    command(lane == OUTBOUND ? WRITE_OUTBOUND : WRITE_INBOUND, sa.slot, record(sa));
}

int Rig::publish(const Sa &sa)
{
    Bytes identifier = join(big_endian(sa.spi, 4), padded(sa.lookup >= BY_DESTINATION ? sa.destination : Bytes{}, 16));
    identifier = join(identifier, padded(sa.lookup == BY_SOURCE ? sa.source : Bytes{}, 16));
    Bytes kind = little_endian(sa.lookup | (sa.lookup != BY_SPI && sa.is_ipv6() ? 4 : 0), 2);
    for (uint32_t way = 0; way < 4; way++) {
        uint32_t entry = way * ROWS + row(identifier, way);
        if (index[entry].empty() || index[entry] == join(identifier, kind)) {
            index[entry] = join(identifier, kind);
            command(WRITE_INDEX, entry, join(join(identifier, little_endian(sa.slot, 2)), kind));
            return static_cast<int>(entry);
        }
    }
    return -1;
}

void Rig::install(const Sa &sa)
{
    write_slot(OUTBOUND, sa);
    write_slot(INBOUND, sa);
    check(publish(sa) >= 0, "the index has room");
}

void Rig::forget_index() { index.assign(index.size(), {}); }

void Rig::forget_counts() { counts = {}; }

void Rig::send(Lane lane, const Bytes &frame, Fate fate, const Bytes &expected, size_t stated_size)
{
    core.send(lane, frame, stated_size);
    counts[lane][fate]++;
    if (!expected.empty()) {
        awaited[lane].push_back(expected);
    }
}

void Rig::seal(const Sa &sa, const Packet &packet)
{
    send(OUTBOUND, marked(SEAL, sa, packet.high, packet.clear), CIPHERED, packet.sealed);
}

void Rig::open(const Sa &sa, const Packet &packet)
{
    send(INBOUND, packet.sealed, CIPHERED, marked(OPENED, sa, packet.high, packet.opened));
}

void Rig::fail(const Sa &sa, uint32_t high, const Bytes &frame)
{
    send(INBOUND, frame, REFUSED, marked(FAILED, sa, high, frame));
}

bool Rig::compare(Lane lane)
{
    Bytes frame;
    if (!core.receive(lane, frame)) {
        return false;
    }
    std::string what = std::string(lane == OUTBOUND ? "an outbound" : "an inbound") + " frame of "
        + std::to_string(frame.size()) + " bytes";
    check(!awaited[lane].empty(), what + " is expected");
    const Bytes &expected = awaited[lane].front();
    auto agreed = std::mismatch(frame.begin(), frame.end(), expected.begin(), expected.end()).first - frame.begin();
    check(frame == expected, what + " equals one of " + std::to_string(expected.size()) + " at byte "
          + std::to_string(agreed));
    awaited[lane].pop_front();
    return true;
}

void Rig::drain()
{
    for (unsigned waited = 0; !awaited[OUTBOUND].empty() || !awaited[INBOUND].empty(); waited++) {
        core.tick();
        while (compare(OUTBOUND) || compare(INBOUND)) {
            waited = 0;
        }
        if (waited == PATIENCE) {
            check(false, "every expected frame comes out");
        }
    }
}

void Rig::finish()
{
    drain();
    for (unsigned waited = 0; !core.is_quiet(); waited++) {
        core.tick();
        check(waited < PATIENCE, "the core falls quiet");
    }
    for (Lane lane : {OUTBOUND, INBOUND}) {
        compare(lane);
        for (uint32_t fate = 0; fate < FATES; fate++) {
            uint32_t number = lane * FATES + fate;
            uint64_t count = core.read(COUNTERS + 8 * number);
            count |= uint64_t{core.read(COUNTERS + 8 * number + 4)} << 32;
            check(count == counts[lane][fate], "counter " + std::to_string(number) + ", at " + std::to_string(count)
                  + ", is " + std::to_string(counts[lane][fate]));
        }
    }
}

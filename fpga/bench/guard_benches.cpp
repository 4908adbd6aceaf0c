// What the core must refuse, and what it must leave alone.
#include "bench/rig.h"

namespace {

Bytes changed(Bytes frame, size_t at, uint8_t flipped)
{
    frame.at(at) ^= flipped;
    return frame;
}

// Variations of an ESP frame that the core does not parse.
std::vector<Bytes> unparsed(Sa &sa)
{
    Bytes frame = next_packet(sa, 64).clear;
    size_t ip = sa.ip_at();
    std::vector<Bytes> frames = {
        changed(frame, ip - 1, 1),                          // EtherType
        changed(frame, ip, 0x20),                           // version
        changed(frame, ip + (sa.is_ipv6() ? 6 : 9), 1),     // protocol
        changed(frame, ip + (sa.is_ipv6() ? 4 : 2), 0x80),  // length
        join(frame, Bytes(4)),
        join(join(slice(frame, 0, 12), {0x88, 0xA8, 0, 1}), slice(frame, 12, frame.size())),
    };
    for (size_t length : {0, 2, 3, 5, 6, 7}) {
        frames.push_back(next_packet(sa, length).clear);
    }
    for (size_t size = 1; size < frame.size(); size++) {
        frames.push_back(slice(frame, 0, size));
    }
    if (!sa.is_ipv6()) {
        frames.push_back(changed(frame, ip, 3));         // options
        frames.push_back(changed(frame, ip + 6, 0x20));  // more fragments
        frames.push_back(changed(frame, ip + 7, 1));     // fragment offset
    }
    if (sa.udp_port != 0) {
        frames.push_back(changed(frame, sa.esp_at() - 3, 4));  // UDP length
    }
    return frames;
}

void expect_no_sa(Rig &rig, Sa sa)
{
    Packet packet = next_packet(sa, 100);
    rig.send(OUTBOUND, marked(SEAL, sa, packet.high, packet.clear), REFUSED, {});
    rig.finish();
}

} // namespace

BENCH(a_marked_frame_without_its_sa_is_dropped)
{
    Sa sa = random_sa(0, 5);
    Sa like_an_empty_slot = sa;
    like_an_empty_slot.spi = like_an_empty_slot.generation = 0;
    expect_no_sa(rig, like_an_empty_slot);
    rig.write_slot(INBOUND, sa);
    expect_no_sa(rig, sa);

    rig.write_slot(OUTBOUND, sa);
    for (unsigned bit = 0; bit < 32; bit++) {
        for (uint32_t Sa::*member : {&Sa::spi, &Sa::generation, &Sa::slot}) {
            Sa other = sa;
            other.*member ^= 1U << bit;
            Bytes frame = marked(SEAL, other, 0, next_packet(other, 40).clear);
            rig.send(OUTBOUND, frame, other.slot < SLOTS ? REFUSED : ODD, {});
        }
        rig.seal(sa, next_packet(sa, 40));
    }
    rig.finish();
    rig.command(WRITE_OUTBOUND, sa.slot);
    expect_no_sa(rig, sa);
}

BENCH(what_the_core_cannot_parse_is_dropped_if_marked_and_otherwise_untouched)
{
    for (unsigned shape = 0; shape <= (IPV6 | UDP | VLAN); shape++) {
        Sa sa = random_sa(shape, shape);
        rig.install(sa);
        for (const Bytes &frame : unparsed(sa)) {
            rig.send(OUTBOUND, marked(SEAL, sa, 0, frame), ODD, {});
            rig.pass(OUTBOUND, frame);
            rig.pass(INBOUND, frame);
        }
        Packet packet = next_packet(sa, 64);
        rig.send(OUTBOUND, marked(SEAL, sa, 0, {}), ODD, {});
        rig.send(OUTBOUND, marked(OPENED, sa, 0, packet.clear), ODD, {});
        rig.send(OUTBOUND, changed(marked(SEAL, sa, 0, packet.clear), 15, 1), ODD, {});
        rig.pass(OUTBOUND, packet.sealed);
        rig.seal(sa, packet);
    }
    rig.finish();
}

BENCH(frames_too_long_or_of_another_size_than_stated_are_dropped)
{
    for (Lane lane : {OUTBOUND, INBOUND}) {
        size_t limit = lane == OUTBOUND ? MAX_FRAME + MARK_SIZE : MAX_FRAME;
        rig.pass(lane, Bytes(limit, 1));
        for (size_t size : {limit + 1, size_t{16384 + 64}, size_t{40000}, size_t{65536 + 64}}) {
            rig.send(lane, Bytes(size, 2), BROKEN, {});
        }
        rig.send(lane, Bytes(128, 3), BROKEN, {}, 129);
        rig.send(lane, Bytes(129, 4), BROKEN, {}, 128);
        rig.pass(lane, Bytes(60, 5));
    }
    rig.finish();
}

BENCH(a_changed_packet_comes_back_as_it_was_and_marked_failed)
{
    for (unsigned shape : {0U, SHAPES - 1}) {
        Sa sa = random_sa(shape, shape);
        sa.sequence = sa.esn ? 7ULL << 32 : 0;
        sa.sequence += 1U << 8;
        rig.install(sa);
        Packet packet = next_packet(sa, 100);
        for (size_t bit = 8 * (sa.esp_at() + 8); bit < 8 * packet.sealed.size(); bit++) {
            rig.fail(sa, packet.high, changed(packet.sealed, bit / 8, 1U << bit % 8));
        }
        for (size_t at = 4; at < 8; at++) {
            rig.fail(sa, packet.high, changed(packet.sealed, sa.esp_at() + at, 0x80));
        }
        rig.open(sa, packet);
    }
    rig.finish();
}

BENCH(a_mark_from_the_wire_is_escaped)
{
    Sa sa = random_sa(0, 1);
    rig.install(sa);
    for (MarkKind kind : {SEAL, OPENED, FAILED, ESCAPED}) {
        Packet packet = next_packet(sa, 100);
        Bytes whole = marked(kind, sa, 0, packet.opened);
        for (size_t size = 14; size <= whole.size(); size++) {
            Bytes forged = slice(whole, 0, size);
            rig.open(sa, packet);
            rig.send(INBOUND, forged, ODD, marked(ESCAPED, Sa{}, 0, forged));
        }
    }
    rig.finish();
}

BENCH(the_longest_identifier_wins)
{
    for (unsigned shape : {0U, IPV6}) {
        std::array<Sa, 3> sas = {random_sa(shape, 1), random_sa(shape, 2), random_sa(shape, 3)};
        Bytes group = shape == 0 ? Bytes{233, 252, 0, 1} : join({0xFF, 0x3E, 0, 0x20}, slice(sas[0].source, 0, 12));
        std::array<int, 3> entries{};
        for (size_t i = 0; i < 3; i++) {
            sas[i].lookup = static_cast<Lookup>(BY_SPI + i);
            sas[i].spi = sas[0].spi;
            sas[i].source = sas[0].source;
            sas[i].destination = group;
            rig.write_slot(INBOUND, sas[i]);
            entries[i] = rig.publish(sas[i]);
        }
        for (size_t at = 0; at < group.size(); at++) {
            Sa other_group = sas[0];
            Sa other_sender = sas[1];
            other_group.destination[at] ^= 1;
            other_sender.source[at] ^= 1;
            rig.open(sas[2], next_packet(sas[2], 4));
            rig.open(other_group, next_packet(other_group, 4));
            rig.open(other_sender, next_packet(other_sender, 4));
        }
        for (size_t i = 3; i-- > 0;) {
            rig.open(sas[i], next_packet(sas[i], 4));
            rig.drain();
            rig.command(WRITE_INDEX, entries[i]);
        }
        rig.pass(INBOUND, next_packet(sas[0], 4).sealed);
        rig.finish();
    }
}

BENCH(another_family_or_encapsulation_is_left_to_the_host)
{
    Sa sa = random_sa(UDP, 1);
    sa.lookup = BY_DESTINATION;
    rig.install(sa);
    std::array<Sa, 3> others = {sa, sa, sa};
    others[0].udp_port = 0;
    others[1].udp_port++;
    others[2].source.resize(16);
    others[2].destination.resize(16);
    for (Sa &other : others) {
        rig.open(sa, next_packet(sa, 40));
        rig.pass(INBOUND, next_packet(other, 40).sealed);
    }
    rig.drain();
    // The index now points at an empty slot.
    rig.command(WRITE_INBOUND, sa.slot);
    rig.pass(INBOUND, next_packet(sa, 40).sealed);
    rig.finish();
}

BENCH(the_high_half_follows_only_authentic_packets_and_the_host)
{
    Sa sa = random_sa(ESN, 9);
    sa.sequence = 0;
    rig.install(sa);
    auto numbered = [&](uint64_t sequence) { return make_packet(sa, sequence, random_bytes(8), random_bytes(4)); };
    uint64_t top = 1;
    for (unsigned i = 0; i < 8; i++, top += 0x70000000) {
        // An older packet right behind must not pull the top back.
        rig.open(sa, numbered(top));
        rig.open(sa, numbered(top - 1));
        rig.drain();
    }
    top -= 0x70000000;
    auto high = static_cast<uint32_t>(top >> 32);
    rig.fail(sa, high + 1, numbered(top - sa.window).sealed);
    rig.drain();
    rig.open(sa, numbered(top - sa.window + 1));
    rig.fail(sa, high, numbered(top + (5ULL << 32)).sealed);
    rig.drain();

    sa.sequence = (9ULL << 32) + 5;
    rig.command(SET_TOP, sa.slot, slice(Rig::record(sa), 0, 64));
    rig.open(sa, numbered(sa.sequence - 20));
    rig.open(sa, numbered(sa.sequence + 20));
    rig.finish();
}

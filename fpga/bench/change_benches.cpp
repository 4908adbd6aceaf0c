// Resets and the host's commands, while frames are on their way.
#include "bench/rig.h"

#include <algorithm>

namespace {

void run(Rig &rig, unsigned cycles)
{
    for (unsigned i = 0; i < cycles; i++) {
        rig.core.tick();
    }
}

std::vector<Bytes> collect(Rig &rig, Lane lane)
{
    for (unsigned i = 0; !rig.core.is_quiet(); i++) {
        rig.core.tick();
        check(i < 100000, "the core falls quiet");
    }
    std::vector<Bytes> frames;
    for (Bytes frame; rig.core.receive(lane, frame);) {
        frames.push_back(frame);
    }
    return frames;
}

std::vector<uint32_t> read_everything(Rig &rig)
{
    std::vector<uint32_t> words;
    for (uint32_t offset = 0; offset < 0x1000; offset += 4) {
        words.push_back(rig.core.read(offset));
    }
    return words;
}

} // namespace

BENCH(a_reset_in_mid_packet_lets_out_only_whole_and_right_frames)
{
    unsigned entering = 0;
    unsigned leaving = 0;
    for (unsigned delay = 0; delay < 160; delay += 3) {
        Sa sa = random_sa(below(SHAPES), below(SLOTS));
        rig.install(sa);
        std::array<std::vector<Bytes>, 2> allowed;
        for (unsigned i = 0; i < 6; i++) {
            Packet packet = next_packet(sa, 1000);
            rig.core.send(OUTBOUND, marked(SEAL, sa, packet.high, packet.clear));
            rig.core.send(INBOUND, packet.sealed);
            allowed[OUTBOUND].push_back(packet.sealed);
            allowed[INBOUND].push_back(marked(OPENED, sa, packet.high, packet.opened));
            allowed[INBOUND].push_back(packet.sealed);
        }
        rig.core.stall(delay % 2 * 20, delay % 2 * 50);
        run(rig, delay);
        entering += rig.core.is_entering(OUTBOUND) ? 1 : 0;
        leaving += rig.core.is_leaving(INBOUND) ? 1 : 0;
        rig.core.reset();
        for (Lane lane : {OUTBOUND, INBOUND}) {
            for (const Bytes &frame : collect(rig, lane)) {
                check(std::count(allowed[lane].begin(), allowed[lane].end(), frame) == 1, "a frame is whole and right");
            }
            check(!rig.core.is_leaving(lane), "no frame is left open");
        }
        rig.forget_index();
    }
    check(entering > 10 && leaving > 10, "resets fell within frames at both ends");

    rig.core.reset();
    Sa sa = random_sa(0, 0);
    rig.install(sa);
    rig.seal(sa, next_packet(sa, 100));
    rig.open(sa, next_packet(sa, 100));
    rig.finish();
}

BENCH(a_reset_or_a_wipe_removes_every_sa)
{
    for (bool resets : {true, false}) {
        std::array<Sa, 3> sas = {random_sa(0, 0), random_sa(0, 1000), random_sa(0, SLOTS - 1)};
        for (const Sa &sa : sas) {
            rig.install(sa);
        }
        rig.core.write(OWNER, 7);
        // What is staged must not be what gets written everywhere.
        rig.stage(Rig::record(sas[0]));
        resets ? rig.core.reset() : rig.command(WIPE, 0);
        rig.forget_index();
        check(rig.core.read(OWNER) == 0, "the owner is forgotten");
        for (Sa &sa : sas) {
            Packet packet = next_packet(sa, 40);
            rig.send(OUTBOUND, marked(SEAL, sa, 0, packet.clear), REFUSED, {});
            rig.publish(sa);
            rig.pass(INBOUND, packet.sealed);
        }
        rig.finish();
    }
}

// Both SAs have one SPI. Each packet is sent for both, so exactly those of the SA in force must succeed.
BENCH(an_sa_is_swapped_between_two_packets)
{
    constexpr size_t PAIRS = 100;
    for (unsigned round = 0; round < 24; round++) {
        Lane lane = round % 2 == 0 ? OUTBOUND : INBOUND;
        bool moves = round % 4 == 3;
        std::array<Sa, 2> sas = {random_sa(ESN, 3), random_sa(ESN | AES256, moves ? 4 : 3)};
        sas[1].spi = sas[0].spi;
        rig.install(sas[0]);
        std::vector<Bytes> good;
        for (size_t i = 0; i < 2 * PAIRS; i++) {
            Sa &sa = sas[i % 2];
            Packet packet = next_packet(sa, 4 + 4 * below(40));
            rig.core.send(lane, lane == OUTBOUND ? marked(SEAL, sa, packet.high, packet.clear) : packet.sealed);
            good.push_back(lane == OUTBOUND ? packet.sealed : marked(OPENED, sa, packet.high, packet.opened));
        }
        run(rig, round);
        rig.write_slot(lane, sas[1]);
        rig.publish(sas[1]);

        std::array<size_t, 2> counts{};
        for (const Bytes &frame : collect(rig, lane)) {
            if (lane == OUTBOUND || frame[14] != FAILED) {
                size_t at = std::find(good.begin(), good.end(), frame) - good.begin();
                check(at < good.size(), "a frame is wholly one SA's");
                check(at % 2 == 1 || counts[1] == 0, "the old SA does not come back");
                counts[at % 2]++;
            }
        }
        size_t total = counts[0] + counts[1];
        check(counts[0] > 0 && counts[1] > 0, "the swap fell within the traffic");
        check(total == PAIRS || total == PAIRS + 1, "one of the two was in force for every packet");
    }
}

BENCH(no_register_depends_on_a_key)
{
    std::vector<uint32_t> before = read_everything(rig);
    Sa sa = random_sa(AES256, 0);
    rig.stage(Rig::record(sa));
    check(read_everything(rig) == before, "a staged key does not show");
    rig.install(sa);
    check(read_everything(rig) == before, "an installed key does not show");

    // A test frame is made of the staging words, so it would show what a command had left there.
    rig.write_slot(OUTBOUND, sa);
    rig.command(TEST_OUTBOUND, 0);
    check(read_everything(rig) == before, "a test frame does not show it");
    rig.finish();
}

BENCH(commands_out_of_range_change_nothing)
{
    Sa sa = random_sa(0, 1);
    rig.write_slot(OUTBOUND, sa);
    rig.write_slot(INBOUND, sa);
    rig.command(WRITE_INDEX, 4096 + rig.publish(sa));
    for (Command code : {WRITE_OUTBOUND, WRITE_INBOUND}) {
        rig.command(code, SLOTS + sa.slot);
        rig.command(static_cast<Command>(code + 8), sa.slot);
    }
    rig.seal(sa, next_packet(sa, 40));
    rig.open(sa, next_packet(sa, 40));
    rig.finish();
}

BENCH(test_frames_slip_between_others_and_reach_no_port)
{
    Sa sa = random_sa(0, 1);
    rig.install(sa);
    rig.core.stall(20, 20);
    for (unsigned i = 0; i < 1000; i++) {
        rig.seal(sa, next_packet(sa, 4 + 4 * below(60)));
        rig.open(sa, next_packet(sa, 4 + 4 * below(60)));
    }
    unsigned tests = 0;
    for (; rig.core.waiting(OUTBOUND) > 0; tests++) {
        Packet packet = next_packet(sa, 44);
        rig.command(TEST_OUTBOUND, 0, marked(SEAL, sa, 0, packet.clear));
        rig.command(TEST_INBOUND, 0, packet.sealed);
    }
    check(tests > 3, "tests ran under traffic");
    rig.finish();
}

// A core with a host's view of its registers, and a list of what must come out of it.
#pragma once

#include "bench/frames.h"

#include <deque>
#include <string>

enum Register : uint32_t { STATUS = 0x14, COMMAND = 0x18, OWNER = 0x1C, STAGING = 0x100, COUNTERS = 0x200 };
enum Command : uint32_t { WRITE_OUTBOUND = 1, WRITE_INBOUND, WRITE_INDEX, SET_TOP, WIPE, TEST_OUTBOUND, TEST_INBOUND };
// A lane's counters. Outbound, refused is "no SA" and odd is "malformed"; inbound they are "failed" and "escaped".
enum Fate { CIPHERED, PASSED, REFUSED, ODD, BROKEN, FATES };

constexpr uint32_t SLOTS = 2048;

void check(bool holds, const std::string &claim);

struct Skipped {
    std::string why;
};

class Rig {
public:
    Core core;

    static Bytes record(const Sa &sa);
    void stage(const Bytes &data);
    void command(Command code, uint32_t target, const Bytes &data = {});
    void write_slot(Lane lane, const Sa &sa);
    // Points the index at the SA's slot, and returns the entry; -1 if its places are taken.
    int publish(const Sa &sa);
    // In both directions.
    void install(const Sa &sa);
    // After a reset or a wipe.
    void forget_index();
    void forget_counts();

    // An empty `expected` means that nothing may come out.
    void send(Lane lane, const Bytes &frame, Fate fate, const Bytes &expected, size_t stated_size = 0);
    void seal(const Sa &sa, const Packet &packet);
    void open(const Sa &sa, const Packet &packet);
    void fail(const Sa &sa, uint32_t high, const Bytes &frame);
    void pass(Lane lane, const Bytes &frame) { send(lane, frame, PASSED, frame); }

    // Runs until every expected frame has come out.
    void drain();
    // Also checks that no more comes, and that every counter is exact.
    void finish();

private:
    std::array<std::deque<Bytes>, 2> awaited;
    std::array<std::array<uint64_t, FATES>, 2> counts{};
    std::vector<Bytes> index{4096};

    bool compare(Lane lane);
};

// Benches add themselves to a list, by being defined.
struct Bench {
    const char *name;
    void (*run)(Rig &rig);

    Bench(const char *its_name, void (*body)(Rig &));
};

#define BENCH(name)                                                                                                    \
    static void name(Rig &rig);                                                                                        \
    static const Bench bench_##name(#name, name);                                                                      \
    static void name(Rig &rig)

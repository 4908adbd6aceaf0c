// The Verilated core with its clocks, streams and register bus. It throws when the RTL breaks a stream's rules.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

using Bytes = std::vector<uint8_t>;

// Outbound runs from the host to the wire.
enum Lane { OUTBOUND, INBOUND };

class Core {
public:
    Core();
    ~Core();

    // `stated_size` is what tuser_size says, if not the truth.
    void send(Lane lane, Bytes frame, size_t stated_size = 0);
    bool receive(Lane lane, Bytes &frame);
    size_t waiting(Lane lane) const;
    bool is_entering(Lane lane) const;
    bool is_leaving(Lane lane) const;

    // The chances, in percent, that a source or a sink pauses in a cycle.
    void stall(unsigned sources, unsigned sinks);

    // One cycle of the 250 MHz clock.
    void tick();
    uint64_t cycles() const;
    // Whether nothing has moved for so long that nothing more can come out.
    bool is_quiet() const;

    // These tick, so frames move meanwhile.
    void write(uint32_t offset, uint32_t value);
    uint32_t read(uint32_t offset);
    void reset();

private:
    struct State;
    std::unique_ptr<State> state;

    template <typename Condition> void tick_bus_until(Condition is_met);
};

#include "sim/core.h"

#include "Vesp_core.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <deque>
#include <stdexcept>

namespace {

constexpr size_t BEAT = 64;
// Longer than the core takes to drop a full queue of frames.
constexpr unsigned QUIET_CYCLES = 700;
constexpr unsigned PATIENCE = 100000;

void require(bool holds, const char *rule)
{
    if (!holds) {
        throw std::runtime_error(rule);
    }
}

struct Source {
    CData &valid, &last, &ready;
    SData &size;
    VlWide<16> &data;
    std::deque<std::pair<Bytes, size_t>> frames{};
    size_t at = 0;
    bool is_offering = false;

    void drive(bool pauses)
    {
        if (!is_offering && !pauses && !frames.empty()) {
            const auto &[frame, stated_size] = frames.front();
            // What lies behind a frame's end must not matter.
            std::memset(data.data(), 0xA5, BEAT);
            std::memcpy(data.data(), frame.data() + at, std::min(BEAT, frame.size() - at));
            last = static_cast<CData>(at + BEAT >= frame.size());
            size = static_cast<SData>(stated_size);
            is_offering = true;
        }
        valid = static_cast<CData>(is_offering);
    }

    void sample()
    {
        if (is_offering && ready != 0) {
            is_offering = false;
            at = last != 0 ? 0 : at + BEAT;
            if (last != 0) {
                frames.pop_front();
            }
        }
    }
};

struct Sink {
    CData &valid, &last, &ready;
    SData &size;
    QData &keep;
    VlWide<16> &data;
    std::deque<Bytes> frames{};
    Bytes partial{};
    std::array<uint8_t, BEAT> beat{};
    size_t frame_size = 0;
    bool was_stalled = false;

    void sample()
    {
        require(!was_stalled || (valid != 0 && std::memcmp(beat.data(), data.data(), BEAT) == 0),
                "a stalled beat changed");
        if (valid == 0) {
            return;
        }
        std::memcpy(beat.data(), data.data(), BEAT);
        was_stalled = ready == 0;
        if (was_stalled) {
            return;
        }
        frame_size = partial.empty() ? size : frame_size;
        require(size == frame_size && size > partial.size(), "tuser_size is wrong");
        size_t count = std::min(BEAT, size - partial.size());
        require((last != 0) == (partial.size() + count == size), "tlast disagrees with tuser_size");
        require(keep == ~0ULL >> (BEAT - count), "tkeep disagrees with tuser_size");
        require(std::all_of(beat.begin() + count, beat.end(), [](uint8_t byte) { return byte == 0; }),
                "bytes behind a frame's end are not zero");
        partial.insert(partial.end(), beat.begin(), beat.begin() + count);
        if (last != 0) {
            frames.emplace_back().swap(partial);
        }
    }
};

VerilatedContext *randomized(VerilatedContext &context)
{
    context.threads(1);
    context.randReset(2);
    context.randSeed(1);
    return &context;
}

} // namespace

struct Core::State {
    VerilatedContext context;
    Vesp_core rtl{randomized(context)};
    std::array<Source, 2> sources{{
        {rtl.h2c_tvalid_i, rtl.h2c_tlast_i, rtl.h2c_tready_o, rtl.h2c_tuser_size_i, rtl.h2c_tdata_i},
        {rtl.rx_tvalid_i, rtl.rx_tlast_i, rtl.rx_tready_o, rtl.rx_tuser_size_i, rtl.rx_tdata_i},
    }};
    std::array<Sink, 2> sinks{{
        {rtl.tx_tvalid_o, rtl.tx_tlast_o, rtl.tx_tready_i, rtl.tx_tuser_size_o, rtl.tx_tkeep_o, rtl.tx_tdata_o},
        {rtl.c2h_tvalid_o, rtl.c2h_tlast_o, rtl.c2h_tready_i, rtl.c2h_tuser_size_o, rtl.c2h_tkeep_o, rtl.c2h_tdata_o},
    }};
    uint64_t cycles = 0;
    uint64_t last_movement = 0;
    uint64_t dice = 1;
    unsigned source_stalls = 0;
    unsigned sink_stalls = 0;

    bool happens(unsigned percent)
    {
        dice = dice * 6364136223846793005U + 1442695040888963407U;
        return (dice >> 33) % 100 < percent;
    }

    void fall()
    {
        for (Lane lane : {OUTBOUND, INBOUND}) {
            sources[lane].drive(happens(source_stalls));
            sinks[lane].ready = static_cast<CData>(!happens(sink_stalls));
        }
        rtl.axis_clk_i = 0;
        rtl.eval();
    }

    // The bus clock has half the rate, and rises in odd cycles.
    void rise()
    {
        for (Lane lane : {OUTBOUND, INBOUND}) {
            sources[lane].sample();
            // Before the first edge, the outputs are as random as every other register.
            if (cycles > 0) {
                sinks[lane].sample();
            }
            if (sources[lane].valid != 0 || sinks[lane].valid != 0) {
                last_movement = cycles;
            }
        }
        rtl.axis_clk_i = 1;
        rtl.axil_clk_i = cycles++ % 2;
        rtl.eval();
    }
};

// Returns after the rising edge of the bus clock before which the condition held.
template <typename Condition> void Core::tick_bus_until(Condition is_met)
{
    for (unsigned i = 0; i < PATIENCE; i++) {
        state->fall();
        bool ends = state->cycles % 2 == 1 && is_met();
        state->rise();
        if (ends) {
            return;
        }
    }
    throw std::runtime_error("the core does not answer");
}

Core::Core() : state(std::make_unique<State>())
{
    Vesp_core &rtl = state->rtl;
    rtl.axil_clk_i = rtl.axil_awvalid_i = rtl.axil_wvalid_i = rtl.axil_arvalid_i = 0;
    rtl.axil_bready_i = rtl.axil_rready_i = 1;
    reset();
}

Core::~Core() = default;

void Core::send(Lane lane, Bytes frame, size_t stated_size)
{
    require(!frame.empty(), "a stream cannot carry an empty frame");
    size_t size = stated_size != 0 ? stated_size : frame.size();
    state->sources[lane].frames.emplace_back(std::move(frame), size);
}

bool Core::receive(Lane lane, Bytes &frame)
{
    std::deque<Bytes> &frames = state->sinks[lane].frames;
    if (frames.empty()) {
        return false;
    }
    frame = std::move(frames.front());
    frames.pop_front();
    return true;
}

size_t Core::waiting(Lane lane) const { return state->sources[lane].frames.size(); }

bool Core::is_entering(Lane lane) const { return state->sources[lane].at > 0; }

bool Core::is_leaving(Lane lane) const { return !state->sinks[lane].partial.empty(); }

void Core::stall(unsigned sources, unsigned sinks)
{
    state->source_stalls = sources;
    state->sink_stalls = sinks;
}

void Core::tick()
{
    state->fall();
    state->rise();
}

uint64_t Core::cycles() const { return state->cycles; }

bool Core::is_quiet() const
{
    return waiting(OUTBOUND) + waiting(INBOUND) == 0 && state->cycles - state->last_movement > QUIET_CYCLES;
}

void Core::write(uint32_t offset, uint32_t value)
{
    Vesp_core &rtl = state->rtl;
    rtl.axil_awaddr_i = offset;
    rtl.axil_wdata_i = value;
    rtl.axil_awvalid_i = rtl.axil_wvalid_i = 1;
    tick_bus_until([&] { return rtl.axil_awready_o != 0 && rtl.axil_wready_o != 0; });
    rtl.axil_awvalid_i = rtl.axil_wvalid_i = 0;
    tick_bus_until([&] { return rtl.axil_bvalid_o != 0; });
}

uint32_t Core::read(uint32_t offset)
{
    Vesp_core &rtl = state->rtl;
    rtl.axil_araddr_i = offset;
    rtl.axil_arvalid_i = 1;
    tick_bus_until([&] { return rtl.axil_arready_o != 0; });
    rtl.axil_arvalid_i = 0;
    tick_bus_until([&] { return rtl.axil_rvalid_o != 0; });
    return rtl.axil_rdata_o;
}

void Core::reset()
{
    Vesp_core &rtl = state->rtl;
    rtl.rst_ni = 0;
    tick_bus_until([&] { return rtl.rst_done_o == 0; });
    rtl.rst_ni = 1;
    tick_bus_until([&] { return rtl.rst_done_o != 0; });
    state->last_movement = state->cycles;
}

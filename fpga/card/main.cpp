// The simulated card: the RTL between two DPDK virtual ports, with its registers on a socket.
#include "card/bus.h"
#include "card/port.h"

#include <array>
#include <csignal>
#include <cstdio>
#include <stdexcept>

namespace {

constexpr size_t BACKLOG = 32;
constexpr unsigned CYCLES_BETWEEN_POLLS = 32;

volatile std::sig_atomic_t is_stopping;

extern "C" void stop(int /*signal*/) { is_stopping = 1; }

// By the lane that each feeds; both null for a card whose frames are on the socket.
using Ports = std::array<std::unique_ptr<Port>, 2>;

void move_frames(Core &core, const Bus &bus, const Ports &ports, Lane lane)
{
    const std::unique_ptr<Port> &entrance = ports[lane];
    const std::unique_ptr<Port> &exit = ports[1 - lane];
    Bytes frame;
    while (entrance && core.waiting(lane) < BACKLOG && entrance->receive(frame)) {
        bus.bypasses_core() ? exit->send(frame) : core.send(lane, frame);
    }
    while (core.receive(lane, frame)) {
        exit ? exit->send(frame) : bus.send(lane, frame);
    }
}

void run(const char *socket_path, const Ports &ports)
{
    Core core;
    Bus bus(socket_path);
    std::puts("ready");
    (void)std::fflush(stdout);
    while (is_stopping == 0) {
        move_frames(core, bus, ports, OUTBOUND);
        move_frames(core, bus, ports, INBOUND);
        // A virtual port cannot wake the card, so an idle card with ports naps. Its clock stands still meanwhile.
        int nap = ports[OUTBOUND] ? 1 : 200;
        bus.serve(core, core.is_quiet() ? nap : 0);
        for (unsigned i = 0; i < CYCLES_BETWEEN_POLLS && !core.is_quiet(); i++) {
            core.tick();
        }
    }
}

} // namespace

int main(int count, char **arguments)
{
    if ((count != 2 && count != 4) || arguments[1][0] == '-') {
        (void)std::fputs("Usage: esp-fpga-card SOCKET [HOST-DEVICE WIRE-DEVICE]\n"
                         "The devices are DPDK virtual devices, such as net_af_packet0,iface=eth1.\n", stderr);
        return 2;
    }
    (void)std::signal(SIGINT, stop);
    (void)std::signal(SIGTERM, stop);
    try {
        Ports ports;
        if (count == 4) {
            Port::start_dpdk();
            ports[OUTBOUND] = std::make_unique<Port>(arguments[2]);
            ports[INBOUND] = std::make_unique<Port>(arguments[3]);
        }
        run(arguments[1], ports);
        return 0;
    } catch (const std::exception &error) {
        (void)std::fprintf(stderr, "esp-fpga-card: %s\n", error.what());
        return 1;
    }
}

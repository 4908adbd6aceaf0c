// The card's Unix socket, which stands in for its PCI BAR. docs/fpga.md lists the messages.
#pragma once

#include "sim/core.h"

#include <poll.h>
#include <string>

class Bus {
public:
    explicit Bus(std::string socket_path);
    ~Bus();
    Bus(const Bus &) = delete;
    Bus &operator=(const Bus &) = delete;

    // Answers what has come, waiting for it so long at most.
    void serve(Core &core, int milliseconds);
    // For a card without ports: gives a frame to the client that last sent one.
    void send(Lane lane, const Bytes &frame) const;
    // Whether the ports' frames go round the core, as those of a card's second function do.
    [[nodiscard]] bool bypasses_core() const { return is_bypassing; }

private:
    std::string path;
    // The first is the listener.
    std::vector<pollfd> sockets;
    int frame_client = -1;
    bool is_bypassing = false;
    Bytes message = Bytes(4 + 65535);

    bool answer(Core &core, int client);
};

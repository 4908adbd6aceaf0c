// The card's two DPDK ports.
#pragma once

#include "sim/core.h"

#include <string>

class Port {
public:
    // Call once, before making a port.
    static void start_dpdk();

    // `device` is a DPDK virtual device, such as net_af_packet0,iface=eth1.
    explicit Port(const std::string &device);
    ~Port();
    Port(const Port &) = delete;
    Port &operator=(const Port &) = delete;

    bool receive(Bytes &frame) const;
    // Like a link, it loses what the other end has no room for.
    void send(const Bytes &frame) const;

private:
    uint16_t id = 0;
};

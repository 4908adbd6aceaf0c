"""Ports over AF_XDP, on veth."""

import signal

import pytest
from installing import forwards
from test_startup import refusal

from lab.gateway import Gateway
from lab.sites import FAMILIES
from lab.traffic import Flow, NumberedTraffic, answers, iperf
from lab.waiting import wait_until


def use_xdp(gateway, *names):
    for number, name in enumerate(names):
        gateway.port(name)["device"] = f"net_af_xdp{number},iface={name}"


def has_program(gateway, interface):
    return "prog/xdp" in gateway.host.ip(f"link show {interface}")


def test_traffic_crosses_and_the_program_ends_with_the_dataplane(new_pair, watch):
    west, east, wire = new_pair.west, new_pair.east, watch(new_pair.wire, "west")
    use_xdp(west.gateway, "lan", "wan")
    use_xdp(east.gateway, "wan")
    new_pair.start()
    new_pair.connect()

    # More than the rings hold, so that buffers must come round.
    with NumberedTraffic(Flow(west, east), Flow(east, west, 6)) as traffic:
        while len(traffic.received) < 12_000:
            traffic.let_pass()
            assert not any(traffic.MARK in frame for frame in wire.frames()[-1000:])
    assert traffic.arrived_once_each()
    assert answers(west.host, east.address[4], "-s 8000 -M dont")
    for family in FAMILIES:
        assert iperf(west, east, family, "--bytes 4M")["sum_received"]["bytes"] > 0
    assert len(west.gateway.process.output().splitlines()) == 1, west.gateway.process.output()

    assert has_program(west.gateway, "wan")
    west.gateway.host.kill_all()
    wait_until("the program has gone", lambda: not has_program(west.gateway, "wan"))
    west.gateway.start()
    assert forwards(new_pair)

    assert west.gateway.process.stop(signal.SIGTERM) == 0
    assert not has_program(west.gateway, "lan") and not has_program(west.gateway, "wan")


def test_the_kernel_keeps_the_nic_and_its_address_beside_a_macvlan(new_pair):
    gateway = new_pair.west.gateway
    gateway.host.ip("address add 198.18.1.100/24 dev wan", "link add esp-wan link wan type macvlan",
                    "link set esp-wan up")
    gateway.port("wan")["device"] = "net_af_xdp0,iface=esp-wan"
    del gateway.port("wan")["mac"]
    new_pair.start()
    new_pair.connect()

    assert forwards(new_pair)
    assert answers(new_pair.wire, "198.18.1.100") and answers(gateway.host, new_pair.wire.address[4])


def test_the_program_of_another_is_left_alone(site):
    use_xdp(site.gateway, "lan")
    site.gateway.start()
    second = Gateway(site.gateway.host, [site.gateway.port("lan")], 0, "second")
    second.config["dataplane"] = site.gateway.config["dataplane"]

    process = second.launch()

    assert process.wait() == 1 and "has an XDP program already" in process.output(), process.output()
    assert answers(site.host, site.lan[4])


def test_a_queue_that_nobody_would_serve_is_refused_unless_that_is_meant(site):
    site.gateway.host.ip("link add wide numrxqueues 2 numtxqueues 2 type veth peer name other", "link set wide up")
    site.gateway.host.run("ethtool -L wide rx 2")
    site.gateway.port("wan")["device"] = "net_af_xdp0,iface=wide"

    assert "ethtool -L wide combined 1" in refusal(site.gateway)
    site.gateway.port("wan")["device"] += ",start_queue=1"
    site.gateway.start()
    assert has_program(site.gateway, "wide")


@pytest.mark.parametrize("port, change, cause", [
    ("lan", {"mtu": 9000}, "no port may exceed 1920"), ("wan", {"mtu": 1600}, "at most 1500"),
    ("wan", {"device": "net_af_xdp0,iface=absent"}, "no network interface absent")])
def test_what_cannot_work_is_refused(site, port, change, cause):
    use_xdp(site.gateway, "wan")
    site.gateway.port(port).update(change)

    assert cause in refusal(site.gateway)

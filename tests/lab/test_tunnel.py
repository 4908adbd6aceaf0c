"""Two gateways carry traffic between Linux hosts."""

import os
from pathlib import Path

import pytest
from dissect import esp_packets, ip_layer, packets, tshark
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from lab.sas import protect
from lab.sites import FAMILIES
from lab.traffic import Flow, NumberedTraffic, answers, iperf
from lab.waiting import wait_until

CPU_FLAGS = set(Path("/proc/cpuinfo").read_text().split())
ENGINES = ["intrinsics"] + ["vaes"] * ({"vaes", "vpclmulqdq", "avx2"} <= CPU_FLAGS)


@pytest.mark.parametrize("outer", FAMILIES)
@pytest.mark.parametrize("inner", FAMILIES)
def test_ping_and_iperf_cross(pair, inner, outer):
    eastbound, _ = pair.connect(outer)

    assert answers(pair.west.host, pair.east.address[inner])
    assert answers(pair.east.host, pair.west.address[inner])
    received = iperf(pair.west, pair.east, inner, "--bytes 4M")["sum_received"]["bytes"]
    assert 0 < received < pair.east.gateway.sa_status(eastbound)["bytes"]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_wire_sees_nothing_of_the_hosts(pair, watch, family):
    wire = watch(pair.wire, "west")
    eastbound, westbound = pair.connect(family)

    with NumberedTraffic(Flow(pair.west, pair.east, family), Flow(pair.east, pair.west, family)) as traffic:
        traffic.let_pass(100)

    assert len(esp_packets(wire, eastbound) + esp_packets(wire, westbound)) >= 100
    assert not any(traffic.MARK in frame for frame in wire.frames())
    assert tshark(wire, "ip.addr == 198.19.0.0/16 || ipv6.addr == 2001:db8:a0::/44", "frame.number") == []


@pytest.mark.parametrize("has_policy, reason", [(False, "no-policy"), (True, "no-sa")])
def test_a_route_alone_lets_nothing_out(pair, watch, has_policy, reason):
    west, wire = pair.west, watch(pair.wire, "west")
    west.api.put("routes", {"id": "default", "to": "0.0.0.0/0", "via": pair.wire.address[4]})
    if has_policy:
        west.api.put("policies", protect(west.networks, pair.east.networks))
    before = west.gateway.drops(reason)

    Flow(west, pair.east).send(b"secret")

    wait_until("the drop is counted", lambda: west.gateway.drops(reason) == before + 1)
    assert packets(wire, UDP) == []


def test_clear_text_from_the_wire_is_not_let_in(pair, watch):
    west = pair.west
    pair.connect()
    flow, before = Flow(pair.east, west), west.gateway.drops("unprotected")
    clear = IP(src=pair.east.address[4], dst=west.address[4]) / UDP(dport=flow.receiver.getsockname()[1]) / b"clear"

    watch(pair.wire, "west").inject(bytes(Ether(src=pair.wire.mac, dst=west.gateway.port("wan")["mac"]) / clear))

    wait_until("the drop is counted", lambda: west.gateway.drops("unprotected") == before + 1)
    assert flow.carry(b"protected") == b"protected"


@pytest.mark.parametrize("engine", ENGINES)
def test_each_engine_agrees_with_the_other_and_holds_no_packet_back(new_pair, engine):
    for gateway, choice in zip(new_pair.gateways, (engine, "intrinsics")):
        gateway.config["dataplane"]["crypto"] = choice
    new_pair.start()
    new_pair.connect()
    assert new_pair.west.api.get("counters")["dataplane"]["crypto"] == engine

    # Each is followed by silence, so nothing pushes a half-filled burst along.
    for flow in Flow(new_pair.west, new_pair.east), Flow(new_pair.east, new_pair.west):
        for payload in map(os.urandom, range(0, 1400, 7)):
            assert flow.carry(payload) == payload


def test_dscp_is_copied_to_the_outer_header(pair, watch):
    wire = watch(pair.wire, "west")
    eastbound, _ = pair.connect()

    assert answers(pair.west.host, pair.east.address[4], "-Q 0xb8")
    assert [ip_layer(packet).tos for packet in esp_packets(wire, eastbound)] == [0xB8]

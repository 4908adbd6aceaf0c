"""Traffic flow confidentiality: what an observer of the wire can tell."""

import time

from dissect import esp_packets, ip_layer, packets
from scapy.layers.inet import IP

from lab.traffic import Flow
from lab.waiting import wait_until


def sizes_of(wire, sa):
    return {ip_layer(packet).len for packet in esp_packets(wire, sa)}


def test_padding_hides_the_size(pair, watch):
    wire, flow = watch(pair.wire, "west"), Flow(pair.west, pair.east)
    eastbound, _ = pair.connect(sending={"tfc": {"padTo": "mtu"}})

    for size in 1, 100, 1000, 1418:
        assert flow.carry(b"x" * size) == b"x" * size

    assert sizes_of(wire, eastbound) == {1500}


def test_dummies_fill_a_silence_and_reach_no_host(pair, watch):
    wire, lan, east = watch(pair.wire, "west"), watch(pair.east.host, "eth0"), pair.east
    before = east.gateway.counter("dummiesReceived"), east.gateway.drops("malformed")

    eastbound, _ = pair.connect(sending={"tfc": {"dummiesPerSecond": 200, "dummyBytes": "50-900"}})

    wait_until("dummies have arrived", lambda: east.gateway.counter("dummiesReceived") >= before[0] + 60)
    assert len(sizes_of(wire, eastbound)) > 5
    assert packets(lan, IP) == []
    assert east.gateway.drops("malformed") == before[1]


def test_at_a_constant_rate_traffic_takes_the_place_of_dummies(pair, watch):
    wire, flow, rate = watch(pair.wire, "west"), Flow(pair.west, pair.east), 100
    start = time.monotonic()
    eastbound, _ = pair.connect(sending={"tfc": {"packetsPerSecond": rate, "padTo": 600}})
    wait_until("dummies leave", lambda: len(esp_packets(wire, eastbound)) >= 10)

    for size in range(0, 500, 5):
        assert flow.carry(b"x" * size) == b"x" * size

    # Only a ceiling: a busy machine may send fewer, but traffic must never show as more.
    assert len(esp_packets(wire, eastbound)) <= rate * (time.monotonic() - start) + 2
    assert len(sizes_of(wire, eastbound)) == 1

"""Audit events, in the file and on the event stream."""

import json
import stat
import time

import pytest
from dissect import esp_packets
from scapy.layers.inet import IP, fragment
from scapy.layers.ipsec import ESP

from lab.traffic import Flow
from lab.waiting import wait_until


def audit_file(gateway):
    return gateway.state_directory / "audit.jsonl"


def recorded(gateway, sa):
    lines = audit_file(gateway).read_text().split("\n")[:-1] if audit_file(gateway).exists() else []
    return [event for event in map(json.loads, lines) if int(event["spi"], 16) == int(sa["spi"], 16)]


def first(stream, kind, sa):
    return next(event for event in stream if event["event"] == kind and int(event["spi"], 16) == int(sa["spi"], 16))


@pytest.fixture
def seen(pair, watch):
    """An eastbound SA, a packet that it has carried, and a way to put frames on the wire to the east gateway."""
    wire = watch(pair.wire, "east")
    eastbound, _ = pair.connect()
    assert Flow(pair.west, pair.east).carry(bytes(100)) == bytes(100)
    [packet] = esp_packets(wire, eastbound)
    return eastbound, packet, lambda frame: wire.inject(bytes(frame))


@pytest.mark.parametrize("kind, sequence", [("replay", 1), ("integrity", 2), ("no-sa", 1), ("fragment", 1)])
def test_a_bad_packet_is_reported_in_both_places(pair, seen, kind, sequence):
    sa, packet, deliver = seen
    east, stream = pair.east, pair.east.api.events()
    packet[ESP].seq = sequence
    if kind == "no-sa":
        east.api.delete("sas", sa)
    if kind == "fragment":
        # Its other half never comes.
        packet[IP].flags = 0
        packet = fragment(packet, 64)[0]

    deliver(packet)

    event = first(stream, kind, sa)
    assert (event["source"], event["destination"], event["sequence"]) == (sa["source"], sa["destination"], sequence)
    assert event["time"][:4].isdigit()
    assert wait_until("the file has it", lambda: recorded(east.gateway, sa)) == [event]
    assert stat.S_IMODE(audit_file(east.gateway).stat().st_mode) == 0o600


def test_the_end_of_the_sequence_numbers_is_announced_and_enforced(pair, watch):
    wire, stream, flow = watch(pair.wire, "west"), pair.west.api.events(), Flow(pair.west, pair.east)
    eastbound, _ = pair.connect(sequence=2**32 - 3)
    assert [flow.carry(b"1"), flow.carry(b"2")] == [b"1", b"2"]
    assert first(stream, "sequence-warning", eastbound)["sa"] == eastbound["id"]

    flow.send(b"3")

    assert first(stream, "sequence-overflow", eastbound)["sa"] == eastbound["id"]
    assert [packet[ESP].seq for packet in esp_packets(wire, eastbound)] == [2**32 - 2, 2**32 - 1]


def test_lifetimes_end_by_the_clock_with_no_traffic(pair):
    stream = pair.west.api.events()

    eastbound, _ = pair.connect(lifetime={"soft": {"seconds": 1}, "hard": {"seconds": 2}})

    assert first(stream, "soft-lifetime", eastbound)["time"] <= first(stream, "hard-lifetime", eastbound)["time"]
    assert pair.west.gateway.sa_status(eastbound)["state"] == "expired"


def test_auditing_can_be_switched_off_and_on(pair, seen):
    sa, packet, deliver = seen
    east = pair.east
    east.api.call("PUT", "audit", {"enabled": False})
    try:
        deliver(packet)
        wait_until("the replay is counted", lambda: east.gateway.sa_status(sa)["replay"] == 1)
    finally:
        east.api.call("PUT", "audit", {"enabled": True})

    packet[ESP].seq = 2
    deliver(packet)

    events = wait_until("the file has an event", lambda: recorded(east.gateway, sa))
    assert [event["event"] for event in events] == ["integrity"]


def test_a_flood_is_counted_in_full_and_recorded_in_part(pair, seen):
    sa, packet, deliver = seen
    gateway, flow, replayed = pair.east.gateway, Flow(pair.west, pair.east), bytes(packet)
    suppressed, start = gateway.counter("eventsSuppressed"), time.monotonic()

    for _ in range(100):
        for _ in range(30):
            deliver(replayed)
        assert flow.carry(b"still forwarding") == b"still forwarding"

    seconds, suppressed = time.monotonic() - start, gateway.counter("eventsSuppressed") - suppressed
    assert gateway.sa_status(sa)["replay"] == 3000
    wait_until("each is recorded or counted as left out", lambda: len(recorded(gateway, sa)) + suppressed == 3000)
    assert len(recorded(gateway, sa)) <= 100 * (seconds + 2)

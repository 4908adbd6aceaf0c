"""Changes over REST, under numbered traffic."""

import pytest
from dissect import packets
from scapy.layers.ipsec import ESP

from lab.sas import new_sa, outbound, protect
from lab.traffic import Flow, NumberedTraffic
from lab.waiting import wait_until


def both_ways(pair):
    return NumberedTraffic(Flow(pair.west, pair.east, 4), Flow(pair.east, pair.west, 6))


def test_rekeying_loses_nothing_and_shows_nothing(pair, watch):
    wire = watch(pair.wire, "west")
    old = pair.connect()

    with both_ways(pair) as traffic:
        for _ in range(5):
            new = pair.add_sas()
            traffic.let_pass()
            for gateway in pair.gateways:
                for sa in old:
                    assert gateway.sa_status(sa)["packets"] > 0
                    gateway.api.delete("sas", sa)
            old = new
        traffic.let_pass()

    assert traffic.arrived_once_each()
    assert not any(traffic.MARK in frame for frame in wire.frames())


def test_policy_and_route_changes_lose_nothing(pair):
    west, east = pair.west, pair.east
    pair.connect()

    with both_ways(pair) as traffic:
        for number in range(20):
            narrower = protect(west.networks, [f"198.19.2.0/{30 - number % 6}"], id="narrow", priority=0)
            unrelated = {"id": f"drop-{number}", "local": west.networks[:1], "remote": [f"198.19.{100 + number}.0/24"],
                         "action": "discard"}
            detour = {"id": "peer", "to": f"{east.wan[4]}/32", "via": east.wan[4]}
            west.api.put("policies", narrower)
            west.api.put("policies", unrelated)
            west.api.put("policies", protect(west.networks, east.networks, priority=1 + number))
            west.api.put("routes", detour)
            traffic.let_pass(32)
            west.api.delete("policies", narrower)
            west.api.delete("routes", detour)

    assert traffic.arrived_once_each()


def test_putting_an_sa_again_keeps_its_sequence_numbers(pair, watch):
    wire = watch(pair.wire, "west")
    eastbound, _ = pair.connect()

    with NumberedTraffic(Flow(pair.west, pair.east)) as traffic:
        for _ in range(3):
            pair.west.api.put("sas", outbound(eastbound))
            traffic.let_pass(32)

    assert traffic.arrived_once_each()
    assert pair.west.gateway.sa_status(eastbound)["lastSequence"] == len(traffic.sent) + 1 == len(packets(wire, ESP))


@pytest.mark.parametrize("collection, reason", [("policies", "no-policy"), ("sas", "no-sa")])
def test_a_deletion_holds_from_the_moment_of_its_reply(pair, watch, collection, reason):
    west, flow = pair.west, Flow(pair.west, pair.east)
    pair.connect()
    assert flow.carry(b"before") == b"before"
    wire, before = watch(pair.wire, "west"), west.gateway.drops(reason)

    west.gateway.remove_all(collection)
    flow.send(b"after")

    wait_until("the drop is counted", lambda: west.gateway.drops(reason) == before + 1)
    assert packets(wire, ESP) == []


def test_a_refused_change_leaves_the_tunnel_as_it_was(pair):
    eastbound, _ = pair.connect()
    short_key = outbound(new_sa(pair.west.wan[4], pair.east.wan[4]), id=eastbound["id"])
    short_key["encryption"]["key"] = "00" * 35

    with both_ways(pair) as traffic:
        status, problem = pair.west.api.request("PUT", f"/v1/sas/{eastbound['id']}", short_key)
        traffic.let_pass()

    assert 400 <= status < 500 and "encryption.key" in problem
    assert traffic.arrived_once_each()

"""Packets near and above the MTU, as Linux hosts see them."""

import os
import re
import socket

import pytest
from dissect import esp_packets, ip_layer, packets
from scapy.layers.inet import TCP

from lab.sites import FAMILIES, Pair
from lab.traffic import Flow, answers, family_of, ping
from lab.waiting import wait_until

# What IP and then ICMP echo or UDP add to a payload.
HEADERS = {4: 28, 6: 48}
IN_UDP = {"udp": {"sourcePort": 4500, "destinationPort": 4500}}


@pytest.mark.parametrize("inner", FAMILIES)
@pytest.mark.parametrize("outer, fields, mtu", [(4, {}, 1446), (4, IN_UDP, 1438), (6, {}, 1426)])
def test_linux_learns_the_exact_mtu_of_the_tunnel(pair, inner, outer, fields, mtu):
    pair.connect(outer, **fields)
    host, far = pair.west.host, pair.east.address[inner]

    assert answers(host, far, f"-M do -s {mtu - HEADERS[inner]}")
    assert re.search(rf"mtu ?= ?{mtu}\b", ping(host, far, f"-M do -s {mtu + 1 - HEADERS[inner]}"))
    assert f"mtu {mtu}" in host.ip(f"route get {far}")


@pytest.mark.parametrize("outer", FAMILIES)
def test_without_df_every_size_arrives_whole(pair, outer):
    pair.connect(outer)
    flow = Flow(pair.west, pair.east)
    ip_mtu_discover, never = 10, 0
    flow.sender.setsockopt(socket.IPPROTO_IP, ip_mtu_discover, never)

    for size in *range(1300, 1501), 4000, 20000:
        payload = os.urandom(size - HEADERS[4])
        assert flow.carry(payload) == payload


def test_ipv6_fragments_cross(pair):
    pair.connect()
    flow, payload = Flow(pair.west, pair.east, 6), os.urandom(5000)
    assert "too big" in ping(pair.west.host, pair.east.address[6], "-s 1452")

    assert flow.carry(payload) == payload


@pytest.mark.parametrize("family", FAMILIES)
def test_a_narrow_link_beyond_a_router_is_learned(new_pair, family):
    west, east, wire = new_pair.west, new_pair.east, new_pair.wire
    for gateway, peer in (west.gateway, east), (east.gateway, west):
        gateway.config["routes"] = [{"to": f"{peer.wan[family]}/{32 if family == 4 else 128}",
                                     "via": wire.address[family]}]
    wire.sysctl("net/ipv4/ip_forward", 1)
    wire.sysctl("net/ipv6/conf/all/forwarding", 1)
    wire.ip(f"route add {east.wan[family]} dev switch mtu lock 1400")
    new_pair.start()
    eastbound, _ = new_pair.connect(family)
    assert answers(west.host, east.address[4])

    Flow(west, east).send(bytes(1380))

    assert wait_until("the path's MTU is known", lambda: west.gateway.sa_status(eastbound).get("pathMtu")) == 1400
    assert f"mtu = {1346 if family == 4 else 1326}" in ping(west.host, east.address[4], "-M do -s 1380")


@pytest.mark.parametrize("family, mss", [(4, 1446 - 40), (6, 1446 - 60)])
def test_tcp_is_told_the_mss_that_fits(pair, watch, family, mss):
    pair.connect()
    lans = watch(pair.west.host, "eth0"), watch(pair.east.host, "eth0")
    address = pair.east.address[family]
    listener = pair.east.host.open_socket(family_of(address), socket.SOCK_STREAM)
    listener.bind((address, 0))
    listener.listen()

    pair.west.host.open_socket(family_of(address), socket.SOCK_STREAM).connect(listener.getsockname())

    for lan, peer in zip(lans, (pair.east, pair.west)):
        offered = {dict(packet[TCP].options)["MSS"] for packet in packets(lan, TCP)
                   if packet[TCP].flags.S and ip_layer(packet).src == peer.address[family]}
        assert offered == {mss}


def test_jumbo_frames_cross_in_one_piece_and_leak_no_buffer(lab, watch):
    pair = Pair(lab, mtu=9100)
    pair.start()
    eastbound, _ = pair.connect()
    flow, wire, sizes = Flow(pair.west, pair.east), watch(pair.wire, "west"), [*range(1950, 2101), 9000]
    idle = [gateway.buffers_in_use() for gateway in pair.gateways]

    for size in sizes:
        payload = os.urandom(size - HEADERS[4])
        assert flow.carry(payload) == payload

    assert len(esp_packets(wire, eastbound)) == len(sizes)
    wait_until("all buffers are back", lambda: all(
        gateway.buffers_in_use() <= before for gateway, before in zip(pair.gateways, idle)))

"""The TAP by which IKE reaches the kernel, and nothing else does."""

import os
import time

import pytest
from dissect import ip_layer, packets
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import ARP, Ether

from lab.hosts import Lab
from lab.ike.sites import HOST_INTERFACE, add_host_interface
from lab.sites import FAMILIES, Pair, on_wire
from lab.traffic import Flow, datagram_socket, waiting_datagrams
from lab.waiting import wait_until

MARKER = bytes(4)
PER_SECOND_AND_SOURCE = 500


@pytest.fixture(scope="module")
def tapped():
    """West has the host interface, a tunnel to east for all of its addresses, and a bypass for the rest."""
    with Lab() as lab:
        made = Pair(lab)
        add_host_interface(made.west)
        made.start()
        made.add_sas()
        inside = [*made.west.networks, *made.west.wan.values()]
        for site, local, remote in (made.west, inside, made.east.networks), (made.east, made.east.networks, inside):
            site.api.put("policies", {"id": "lab", "local": local, "remote": remote, "action": "protect",
                                      "connection": "lab"})
        everything = ["0.0.0.0/0", "::/0"]
        made.west.api.put("policies", {"id": "open", "local": everything, "remote": everything, "action": "bypass",
                                       "priority": 2000})
        yield made


def exchange(pair, family, port, payload):
    """From the wire to the kernel and back. All that was sent earlier by the same ways has then been dealt with."""
    with datagram_socket(pair.west.gateway.host, pair.west.wan[family], port) as daemon, \
            datagram_socket(pair.wire, pair.wire.address[family]) as peer:
        peer.sendto(payload, daemon.getsockname())
        received, sender = daemon.recvfrom(65535)
        daemon.sendto(received, sender)
        assert sender[:2] == peer.getsockname()[:2]
        assert peer.recvfrom(65535) == (payload, daemon.getsockname())


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("port", [500, 4500])
def test_ike_of_any_size_crosses_both_ways(tapped, watch, family, port):
    wire = watch(tapped.wire, "west")

    for size in 28, 1452, 1473, 10_000, 60_000:
        exchange(tapped, family, port, MARKER + os.urandom(size - len(MARKER)))

    assert max(map(len, wire.frames())) <= 1514


@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_else_reaches_the_kernel(tapped, watch, family):
    west, address, secret = tapped.west, tapped.west.wan[family], os.urandom(16)
    tap, wire = watch(west.gateway.host, HOST_INTERFACE), watch(tapped.wire, "switch")
    before = sum(west.api.get("counters")["drops"].values())
    stranger = datagram_socket(tapped.wire, tapped.wire.address[family])
    header = Ether(src=tapped.wire.mac, dst=west.gateway.port("wan")["mac"]) / (IP if family == 4 else IPv6)(
        src=tapped.wire.address[family], dst=address)

    stranger.sendto(MARKER + secret, (address, 501))
    stranger.sendto(b"\1\2\3\4" + secret, (address, 4500))
    wire.inject(bytes(header / TCP(dport=500) / secret))
    wire.inject(bytes(header / UDP(sport=500, dport=500, chksum=1) / secret))
    # From the protected side, and out of a tunnel.
    for site in west, tapped.east:
        datagram_socket(site.host, site.address[family]).sendto(MARKER + secret, (address, 500))
    datagram_socket(west.host, west.address[family]).sendto(MARKER + secret, (west.lan[family], 500))
    wait_until("all are dropped", lambda: sum(west.api.get("counters")["drops"].values()) >= before + 7)
    assert Flow(west, tapped.east, family).carry(secret) == secret
    exchange(tapped, family, 500, b"real IKE")

    assert not any(secret in frame for frame in tap.frames())
    assert sum(b"real IKE" in frame for frame in tap.frames()) == 2


@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_else_leaves_the_kernel(tapped, watch, family):
    west, box, secret = tapped.west, tapped.west.gateway.host, os.urandom(16)
    tap, wire, lan = watch(box, HOST_INTERFACE), watch(tapped.wire, "west"), watch(west.host, "eth0")
    network, own, far = (IP if family == 4 else IPv6), west.wan[family], tapped.wire.address[family]
    link = Ether(src=tapped.wire.mac, dst=tapped.wire.mac)

    for packet in (
        network(src=own, dst=far) / UDP(sport=501, dport=500),
        network(src=own, dst=far) / UDP(sport=4500, dport=4500) / b"\1\2\3\4",
        network(src=own, dst=far) / TCP(sport=500, dport=500),
        network(src=own, dst=far) / ICMP(),
        network(src=west.address[family], dst=far) / UDP(sport=500, dport=500),
        network(src=west.lan[family], dst=far) / UDP(sport=500, dport=500),
        network(src=own, dst=west.address[family]) / UDP(sport=500, dport=500),
    ):
        tap.inject(bytes(link / packet / secret))
    tap.inject(bytes(link / network(src=own, dst=far) / UDP(sport=4500, dport=4500) / b"\xff"))
    exchange(tapped, family, 500, b"real IKE")

    assert not any(secret in frame for frame in wire.frames() + lan.frames())
    assert [bytes(packet[UDP].payload)[:1] for packet in packets(wire, UDP)
            if (ip_layer(packet).src, packet[UDP].sport) == (own, 4500)] == [b"\xff"]


def test_the_kernel_does_not_answer_on_the_ports_interfaces(tapped, watch):
    west, wire = tapped.west, watch(tapped.wire, "switch")
    kernels_mac = west.gateway.host.run("cat /sys/class/net/wan/address").strip()
    service = datagram_socket(west.gateway.host, "0.0.0.0", 5353)

    wire.inject(bytes(Ether(src=tapped.wire.mac, dst="ff:ff:ff:ff:ff:ff")
                      / ARP(hwsrc=tapped.wire.mac, psrc=tapped.wire.address[4], pdst=west.wan[4])))
    wire.inject(bytes(Ether(src=tapped.wire.mac, dst=kernels_mac) / IP(src=tapped.wire.address[4], dst=west.wan[4])
                      / UDP(dport=5353) / b"past the gateway"))
    exchange(tapped, 4, 500, b"real IKE")

    assert {packet[ARP].hwsrc for packet in packets(wire, ARP) if packet[ARP].psrc == west.wan[4]} == {
        west.gateway.port("wan")["mac"]}
    assert waiting_datagrams(service) == []


def test_a_flood_is_limited_and_leaves_room_for_others(tapped):
    west, gateway, flooder = tapped.west, tapped.west.gateway, on_wire(200)[4]
    tapped.wire.ip(f"address add {flooder}/24 dev switch")
    sender, began = datagram_socket(tapped.wire, flooder), time.monotonic()
    with datagram_socket(gateway.host, west.wan[4], 500) as daemon:
        before = gateway.drops("rate-limit")

        def is_limited():
            for _ in range(400):
                sender.sendto(b"flood", daemon.getsockname())
            return gateway.drops("rate-limit") > before

        wait_until("the limit drops some", is_limited)
        other, passed = datagram_socket(tapped.wire, tapped.wire.address[4]), []
        wait_until("another source gets through", lambda: other.sendto(b"other", daemon.getsockname())
                   and (passed.extend(waiting_datagrams(daemon)) or b"other" in passed))

    assert 0 < passed.count(b"flood") <= PER_SECOND_AND_SOURCE * (0.5 + time.monotonic() - began)


def test_the_interface_and_its_rules_end_with_the_gateway_and_a_taken_name_is_refused(site):
    add_host_interface(site)
    box = site.gateway.host
    rules = box.ip("rule show")
    site.gateway.start()
    assert box.ip("rule show") != rules

    site.gateway.process.stop()

    assert box.ip("rule show") == rules and HOST_INTERFACE not in box.ip("link show")
    box.ip(f"tuntap add {HOST_INTERFACE} mode tap")
    assert site.gateway.launch().wait() == 1
    assert f"ports[1].hostInterface: {HOST_INTERFACE}: cannot make it" in site.gateway.process.output()

"""A real Linux kernel, keyed with `ip xfrm`, as the other end."""

import itertools
import json
import os
import re
import socket

import pytest
import suites
from dissect import esp_packets, ip_layer, packets
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6ExtHdrFragment
from test_examples import read

from lab.gateway import ESP
from lab.guest import xfrm
from lab.guest.machine import Guest
from lab.sas import AES_GCM, Suite, inbound, new_sa, outbound, protect
from lab.sites import FAMILIES, Site, on_lan, on_wire, with_length
from lab.traffic import answers, datagram_socket, family_of
from lab.waiting import wait_until

OUTSIDE, INSIDE = on_wire(3), on_lan(3, 2)
ECHO_PORT = 7
CBC = Suite("aes-cbc", 128, "hmac-sha256-128")
IN_UDP = {"sourcePort": 4500, "destinationPort": 4500}


class Linux:
    """The guest on the wire, as the peer of the west gateway. Its address for tunnelled traffic is INSIDE."""

    def __init__(self, pair):
        self.site = pair.west
        pair.wire.ip("tuntap add guest mode tap")
        pair.wire.plug_in("guest")
        self.guest = Guest(pair.wire, "guest")
        self.guest.ip(
            "link set eth0 up",
            *(f"address add {address} dev eth0" for address in with_length(OUTSIDE)),
            *(f"address add {address} dev lo" for address in INSIDE.values()),
            *(f"route add {network} via {self.site.wan[family]}"
              for family, network in zip(FAMILIES, self.site.networks)))

    def tunnel(self, inner, outer, suite=AES_GCM, **fields):
        self.key(INSIDE[inner], self.site.wan[outer], OUTSIDE[outer], suite, **fields)

    def transport(self, family, suite=AES_GCM, **fields):
        """The gateway is a bump in the wire: the SA's address is that of the host behind it."""
        self.key(OUTSIDE[family], self.site.address[family], OUTSIDE[family], suite, mode="transport", **fields)

    def key(self, far, our_end, its_end, suite, sending=None, **fields):
        sent, received = new_sa(our_end, its_end, suite, **fields), new_sa(its_end, our_end, suite, **fields)
        self.key_gateway(far, sent | (sending or {}), received)
        self.key_guest(far, sent, received | (sending or {}))

    def key_gateway(self, far, sent, received):
        self.far, self.near, self.sent, self.received = far, self.site.address[6 if ":" in far else 4], sent, received
        length = 128 if ":" in far else 32
        self.site.api.put("policies", protect([f"{self.near}/{length}"], [f"{far}/{length}"]))
        self.site.api.put("sas", inbound(received))
        self.site.api.put("sas", outbound(sent))

    def key_guest(self, address, received, sent):
        self.guest.ip("xfrm state flush", "xfrm policy flush", xfrm.state(received), xfrm.state(sent),
                      xfrm.policy("in", self.near, address, received), xfrm.policy("out", address, self.near, sent))

    def echoes_datagrams(self, *sizes):
        with datagram_socket(self.site.host, self.near) as client:
            for payload in map(os.urandom, sizes):
                client.sendto(payload, (self.far, ECHO_PORT))
                assert client.recv(65535) == payload
        return True

    def echoes_a_stream(self):
        payload = os.urandom(30_000)
        with self.site.host.open_socket(family_of(self.far), socket.SOCK_STREAM) as client:
            client.bind((self.near, 0))
            client.connect((self.far, ECHO_PORT))
            client.sendall(payload)
            client.shutdown(socket.SHUT_WR)
            with client.makefile("rb") as echo:
                return echo.read() == payload

    def packets_each_way(self):
        return [self.site.gateway.sa_status(sa)["packets"] for sa in (self.sent, self.received)]


@pytest.fixture(scope="module")
def booted(running_pair):
    return Linux(running_pair)


@pytest.fixture
def linux(booted, pair):
    return booted


@pytest.mark.parametrize("mode, family, esn", [
    ("tunnel", 4, False), ("tunnel", 6, True), ("transport", 4, True), ("transport", 6, False)])
@pytest.mark.parametrize("suite", suites.ALL, ids=str)
def test_every_algorithm(linux, pair, suite, mode, family, esn):
    # With ESN the high half is not 0, so that leaving it out of the ICV would show.
    fields = {"esn": True, "sequence": (5 << 32) + 1000} if esn and suite.integrity != "null" else {}
    if mode == "tunnel":
        linux.tunnel(family, family, suite, **fields)
    else:
        linux.transport(family, suite, **fields)

    # Sixteen sizes in a row meet every length of padding.
    assert linux.echoes_datagrams(*range(1, 17), 1200)
    assert linux.packets_each_way() == [17, 17]


@pytest.mark.parametrize("outer", FAMILIES)
@pytest.mark.parametrize("inner", FAMILIES)
def test_ping_and_tcp_in_a_tunnel(linux, pair, inner, outer):
    linux.tunnel(inner, outer)

    assert answers(pair.west.host, linux.far)
    assert "1 packets received" in linux.guest.run(f"ping -c 1 -W 20 -I {linux.far} {linux.near}")
    assert linux.echoes_a_stream()


@pytest.mark.parametrize("family", FAMILIES)
def test_ping_and_tcp_in_transport_mode(linux, pair, family):
    linux.transport(family)

    assert answers(pair.west.host, linux.far)
    assert "1 packets received" in linux.guest.run(f"ping -c 1 -W 20 {linux.near}")
    assert linux.echoes_a_stream()


@pytest.mark.parametrize("suite", [AES_GCM, Suite("aes-ccm-16", 128), Suite("aes-gmac", 128),
                                   Suite("chacha20-poly1305", 256), CBC], ids=str)
def test_esn_crosses_the_32_bit_boundary(linux, pair, suite):
    linux.tunnel(4, 4, suite, esn=True, sequence=2**32 - 5)

    assert linux.echoes_datagrams(*[100] * 10)
    for sa in linux.sent, linux.received:
        assert pair.west.gateway.sa_status(sa)["lastSequence"] == 2**32 + 5


@pytest.mark.parametrize("suite", [AES_GCM, CBC], ids=str)
@pytest.mark.parametrize("mode", ["tunnel", "transport"])
@pytest.mark.parametrize("family", FAMILIES)
def test_udp_encapsulation(linux, pair, watch, family, mode, suite):
    wire = watch(pair.wire, "guest")
    if mode == "tunnel":
        linux.tunnel(4, family, suite, udp=IN_UDP)
    else:
        linux.transport(family, suite, udp=IN_UDP)

    assert linux.echoes_datagrams(1, 100, 1200)
    assert [(packet[UDP].sport, packet[UDP].dport) for packet in packets(wire, UDP)] == [(4500, 4500)] * 6


@pytest.fixture
def behind_nat(linux, pair):
    """Moves the guest behind the wire's own address, which forwards port 4501 to it. Gives its private address."""
    private, router, public = "198.18.2.2", "198.18.2.254", pair.wire.address[4]
    west, wire = pair.west, pair.wire
    wire.ip(f"address add {router}/24 dev switch", f"route replace {west.networks[0]} via {west.wan[4]}")
    wire.sysctl("net/ipv4/ip_forward", 1)
    wire.run("nft -f -", f"""table ip nat {{
        chain in {{ type nat hook prerouting priority -100; ip daddr {public} udp dport 4501 dnat to {private}:4500; }}
        chain out {{ type nat hook postrouting priority 100; ip saddr {private} udp sport 4500 snat to {public}:4501; }}
    }}\n""")
    linux.guest.ip(f"address add {private}/24 dev eth0", f"route add {west.address[4]} via {router}")
    yield private
    linux.guest.ip(f"route delete {west.address[4]}", f"address delete {private}/24 dev eth0")
    wire.run("nft delete table ip nat")
    wire.sysctl("net/ipv4/ip_forward", 0)


def test_transport_mode_from_behind_nat_arrives_with_good_checksums(linux, pair, behind_nat):
    near, public = pair.west.address[4], pair.wire.address[4]
    sent = new_sa(near, public, mode="transport", udp={"sourcePort": 4500, "destinationPort": 4501})
    received = new_sa(public, near, mode="transport", udp={"sourcePort": 4501, "destinationPort": 4500})
    linux.key_gateway(public, sent, received)
    linux.key_guest(behind_nat, sent | {"destination": behind_nat, "udp": IN_UDP},
                    received | {"source": behind_nat, "udp": IN_UDP})
    # On veth Linux would take a checksum on trust.
    pair.west.host.run("ethtool -K eth0 rx off")

    assert linux.echoes_datagrams(1, 100, 1200)
    assert linux.echoes_a_stream()


@pytest.mark.parametrize("family", FAMILIES)
def test_tfc_padding(linux, pair, watch, family):
    wire = watch(pair.wire, "guest")
    linux.tunnel(family, family, sending={"tfc": {"padTo": 1000}})

    assert linux.echoes_datagrams(1, 100, 900)
    for sa in linux.sent, linux.received:
        [size] = {len(ip_layer(packet)) for packet in esp_packets(wire, sa)}
        assert size > 1000


def test_linux_finds_dummies_authentic_and_delivers_none(linux, pair):
    def discarded():
        """Linux counts a dummy as a protocol error, as it does a bad ICV; but the latter also counts on the SA."""
        return int(re.findall(r"XfrmInStateProtoError\s+(\d+)", linux.guest.run("cat /proc/net/xfrm_stat"))[0])

    linux.tunnel(4, 4)
    before = discarded()
    pair.west.api.put("sas", outbound(linux.sent, tfc={"dummiesPerSecond": 100}))

    wait_until("Linux has discarded ten dummies", lambda: discarded() >= before + 10)
    assert re.findall(r"failed (\d+)", linux.guest.run("/sbin/ip -statistics xfrm state")) == ["0", "0"]
    assert linux.packets_each_way()[1] == 0
    assert linux.echoes_datagrams(100)


@pytest.mark.parametrize("mode", ["tunnel", "transport"])
@pytest.mark.parametrize("family", FAMILIES)
def test_fragments(linux, pair, watch, family, mode):
    """Linux encrypts a large datagram whole and fragments the ESP, so the gateway must reassemble."""
    wire = watch(pair.wire, "guest")
    if mode == "tunnel":
        linux.tunnel(4, family)
    else:
        linux.transport(family)

    assert linux.echoes_datagrams(3000, 8000)
    assert any(IPv6ExtHdrFragment in packet or IP in packet and packet[IP].flags.MF for packet in packets(wire))


LISTING = "/sbin/ip -s xfrm state; /sbin/ip xfrm policy"


def import_xfrm(host, text, options=""):
    """The report of esp import xfrm, and the file that it has written."""
    target = host.folder / "imported.json"
    report = host.attempt(f"{ESP} import xfrm /dev/stdin -o {target} --force --json {options}", text)
    return json.loads(report.stdout), read(str(target))


def test_import_reads_every_algorithm_from_the_kernel_and_from_the_commands(linux, pair):
    options = " extra-flag dont-encap-dscp limit packet-hard 900"
    sas = [new_sa(OUTSIDE[family], on_wire(9)[family], suite, sequence=7, udp=IN_UDP, tfc={"padTo": 500},
                  esn=family == 6 and suite.integrity != "null")
           for suite, family in zip(suites.ALL, itertools.cycle(FAMILIES))]
    commands = [*(xfrm.state(sa) + options for sa in sas),
                *(xfrm.policy("out", INSIDE[family], on_lan(9, 2)[family], sa) for family, sa in zip(FAMILIES, sas))]
    linux.guest.ip("xfrm state flush", "xfrm policy flush", *commands)

    for text in "\n".join(commands), linux.guest.run(LISTING):
        report, file = import_xfrm(pair.wire, text, "--allow-legacy-algorithms --skip 0")

        assert report["ok"], report
        assert [int(sa["spi"], 16) for sa in file["sas"]] == [int(sa["spi"], 16) for sa in sas]
        for found, sa in zip(file["sas"], sas):
            expected = sa | {"direction": "out", "dscp": 0, "lifetime": {"hard": {"packets": 900}}}
            found = {"esn": False, "integrity": {"algorithm": "null"}} | found
            assert all(found[name] == expected[name] for name in expected.keys() - {"id", "connection", "spi"}), found


def test_import_names_what_the_kernel_has_and_the_gateway_lacks(linux, pair):
    sa = new_sa(OUTSIDE[4], on_wire(9)[4])
    linux.guest.ip("xfrm state flush", "xfrm policy flush", xfrm.state(sa), *(
        xfrm.policy("out", INSIDE[4], f"198.19.9.{number}", sa).replace(" dir", f" {condition} dir")
        for number, condition in enumerate(["", "dev eth0", "proto 47 key 5", "mark 3", "if_id 4"])))

    report, file = import_xfrm(pair.wire, linux.guest.run("/sbin/ip -o xfrm state list nokeys; /sbin/ip -s xfrm pol"))

    causes = " ".join(note["detail"] for note in report["notes"] if note["leftOut"])
    assert not report["ok"] and all(cause in causes for cause in ("hidden", "device", "GRE key", "mark", "if_id"))
    assert sorted(policy["action"] for policy in file["policies"]) == ["discard"] * 4 + ["protect"]
    assert file["sas"] == []


@pytest.fixture
def spare(linux, pair):
    """One more site on the guest's wire, not yet started."""
    site = Site(pair.wire, f"spare{len(list(pair.wire.lab.folder.iterdir()))}", 4)
    site.gateway.write_config()
    linux.guest.ip(f"route replace {site.networks[0]} via {site.wan[4]}")
    yield site
    site.gateway.host.kill_all()
    pair.wire.ip(f"link delete {site.name}")


@pytest.mark.parametrize("flag", ["", "--mirror"], ids=["successor", "far end"])
def test_traffic_passes_between_linux_and_an_imported_gateway(linux, spare, flag):
    key, near, far = os.urandom(16).hex(), spare.address[4], INSIDE[4]
    sent, received = new_sa(spare.wan[4], OUTSIDE[4], esn=True), new_sa(OUTSIDE[4], spare.wan[4], CBC)

    def key_linux(outward, inward, last_sent):
        # The kernel's own choice of truncation, and a key that is too short, must be matched as well.
        old_style = re.sub("auth-trunc .*? 128", f"auth sha256 0x{key}", xfrm.state(received))
        linux.guest.ip("xfrm state flush", "xfrm policy flush", xfrm.state(sent | {"sequence": last_sent}), old_style,
                       xfrm.policy(outward, near, far, sent), xfrm.policy(inward, far, near, received))

    key_linux(*("in", "out") if flag else ("out", "in"), 5000)
    gateway = spare.gateway
    report, gateway.config = import_xfrm(
        gateway.host, linux.guest.run(LISTING), f"{flag} --config {gateway.config_file} --allow-legacy-algorithms")
    # Now the guest is the far end in any case, and has seen more than the listing shows.
    key_linux("in", "out", 6000)
    gateway.start()

    assert report["ok"], report
    assert answers(spare.host, far)
    assert [sa["counters"]["packets"] for sa in spare.api.get("sas")["items"]] == [1, 1]

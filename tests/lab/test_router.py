"""The gateway is a good neighbour and an ordinary router to the Linux hosts around it."""

import pytest
from dissect import packets
from scapy.layers.inet import ICMP, IP
from scapy.layers.l2 import ARP, Dot1Q, Ether

from lab.sas import new_sa, outbound, protect
from lab.sites import FAMILIES, on_wire
from lab.traffic import Flow, answers, ping
from lab.waiting import wait_until


@pytest.mark.parametrize("family", FAMILIES)
def test_hosts_on_both_sides_find_the_gateway_and_it_answers_ping(pair, family):
    west = pair.west
    for host, interface, port, address in (west.host, "eth0", "lan", west.lan), (pair.wire, "switch", "wan", west.wan):
        host.ip(f"neighbor flush dev {interface}")

        assert answers(host, address[family])
        assert west.gateway.port(port)["mac"] in host.ip(f"neighbor show {address[family]}")


@pytest.mark.parametrize("family", FAMILIES)
def test_the_gateway_finds_a_silent_host_and_keeps_the_first_packet(pair, family):
    pair.connect()
    silent = pair.east.address[family][:-1] + "77"
    pair.east.host.ip(f"address add {silent} dev eth0 preferred_lft 0")

    assert answers(pair.west.host, silent)


def test_a_next_hop_that_never_answers_is_counted(pair):
    west = pair.west
    west.api.put("policies", protect(west.networks, pair.east.networks))
    west.api.put("sas", outbound(new_sa(west.wan[4], on_wire(99)[4])))
    before = west.gateway.drops("no-neighbor")

    Flow(west, pair.east).send(b"to nobody")

    assert wait_until("the packet is given up", lambda: west.gateway.drops("no-neighbor") - before) == 1


@pytest.mark.parametrize("family", FAMILIES)
def test_each_gateway_is_one_hop(pair, family):
    pair.connect()
    west, far = pair.west, pair.east.address[family]

    assert "ttl=62" in ping(west.host, far)
    assert answers(west.host, far, "-t 3")
    assert f"From {west.lan[family]} icmp_seq=1 Time" in ping(west.host, far, "-t 1")


def test_a_bypass_policy_routes_in_the_clear(pair):
    west, wire = pair.west, pair.wire
    west.api.put("policies", {"id": "open", "local": west.networks[:1], "remote": [f"{wire.address[4]}/32"],
                              "action": "bypass"})
    wire.ip(f"route replace {west.networks[0]} via {west.wan[4]}")

    assert "ttl=63" in ping(west.host, wire.address[4])


@pytest.mark.parametrize("family", FAMILIES)
def test_a_hosts_error_about_a_tunnelled_packet_takes_the_tunnel_past_a_bypass_for_icmp(pair, watch, family):
    pair.connect()
    everywhere = ["0.0.0.0/0" if family == 4 else "::/0"]
    for site in pair.west, pair.east:
        site.api.put("policies", {"id": "icmp", "local": everywhere, "remote": everywhere, "action": "bypass",
                                  "protocol": "icmp" if family == 4 else "icmpv6", "priority": 10})
        site.api.put("routes", {"id": "out", "to": everywhere[0], "via": pair.wire.address[family]})
    wire, flow = watch(pair.wire, "east"), Flow(pair.west, pair.east, family)
    flow.sender.connect(flow.receiver.getsockname())
    flow.receiver.close()

    flow.sender.send(b"quoted in the error")

    with pytest.raises(ConnectionRefusedError):
        flow.sender.recv(1)
    assert not any(b"quoted" in frame for frame in wire.frames())


def test_a_tagged_port_serves_only_its_vlan(new_pair, watch):
    """The frames are made here, since a kernel may lack 8021q."""
    west, east = new_pair.west, new_pair.east
    west.gateway.port("lan")["vlan"] = 7
    for gateway in new_pair.gateways:
        gateway.port("wan")["vlan"] = 100
    new_pair.start()
    new_pair.connect()
    lan, wire, mac = watch(west.host, "eth0"), watch(new_pair.wire, "west"), "02:00:00:00:01:99"
    link = Ether(src=mac, dst=west.gateway.port("lan")["mac"])

    def request(number):
        return IP(src=west.address[4], dst=east.address[4]) / ICMP(seq=number)

    def replies():
        return [(packet[Dot1Q].vlan, packet[ICMP].seq) for packet in packets(lan, ICMP) if packet.dst == mac]

    lan.inject(bytes(link / Dot1Q(vlan=7) / ARP(hwsrc=mac, psrc=west.address[4], pdst=west.lan[4])))
    [answer] = wait_until("ARP is answered", lambda: [packet for packet in packets(lan, ARP) if packet[ARP].op == 2])
    for frame in link / request(1), link / Dot1Q(vlan=8) / request(2), link / Dot1Q(vlan=7) / request(3):
        lan.inject(bytes(frame))

    assert answer[Dot1Q].vlan == 7
    assert wait_until("the echo returns", replies) == [(7, 3)]
    from_west = [packet for packet in packets(wire) if packet.src == west.gateway.port("wan")["mac"]]
    assert {packet[Dot1Q].vlan for packet in from_west} == {100}

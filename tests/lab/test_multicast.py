"""Group SAs between Linux hosts, across a bridge that snoops IGMP and MLD."""

import socket

import pytest
from dissect import esp_packets, ip_layer, tshark

from lab.sas import inbound, new_sa, outbound, protect
from lab.sites import FAMILIES
from lab.traffic import datagram_socket, family_of
from lab.waiting import wait_until

# Groups kept for documentation (RFC 6676).
GROUP = {4: "233.252.0.1", 6: "ff0e::db8:0:1"}
PORT = 5004


def member(site, family):
    receiver = datagram_socket(site.host, GROUP[family], PORT)
    # All zeros after the group leave the choice of the interface to the routing table.
    request = socket.inet_pton(family_of(GROUP[family]), GROUP[family]) + bytes(4)
    if family == 4:
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    else:
        receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    return receiver


def send_to_group(site, family, payload):
    sender = datagram_socket(site.host, site.address[family])
    if family == 4:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 8)
    else:
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 8)
    sender.sendto(payload, (GROUP[family], PORT))


def has_joined(pair, family):
    return f"port east grp {GROUP[family]} " in pair.wire.run("bridge mdb show")


@pytest.mark.parametrize("source_specific", [False, True], ids=["any-source", "source-specific"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_group_is_joined_and_delivered(pair, watch, family, source_specific):
    west, east, wire = pair.west, pair.east, watch(pair.wire, "west")
    source = west.address[family] if source_specific else west.wan[family]
    fields = {"lookup": "spi-destination-source", "preserve": "both"} if source_specific else {}
    sa, receiver = new_sa(source, GROUP[family], **fields), member(east, family)
    west.api.put("policies", protect([west.address[family]], [GROUP[family]]))
    east.api.put("policies", protect([GROUP[family]], [west.address[family]]))
    west.api.put("sas", outbound(sa))
    east.api.put("sas", inbound(sa))
    wait_until("the bridge knows the member", lambda: has_joined(pair, family))

    send_to_group(west, family, b"to all members")

    payload, sender = receiver.recvfrom(100)
    assert (payload, sender[0]) == (b"to all members", west.address[family])
    [packet] = esp_packets(wire, sa)
    assert (ip_layer(packet).src, ip_layer(packet).dst) == (source, GROUP[family])
    assert packet.dst == {4: "01:00:5e:7c:00:01", 6: "33:33:00:00:00:01"}[family]
    assert not any(b"to all members" in frame for frame in wire.frames())
    receiver.close()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_querier_is_answered_and_the_group_is_left_with_its_sa(new_pair, watch, family):
    east, wire = new_pair.east, new_pair.wire
    capture, sa = watch(wire, "east"), inbound(new_sa(new_pair.west.wan[family], GROUP[family]))
    # Times are in hundredths of a second.
    wire.ip("link set switch type bridge mcast_igmp_version 3 mcast_mld_version 2 mcast_query_response_interval 20"
            " mcast_startup_query_interval 100 mcast_query_interval 100 mcast_last_member_interval 10")
    east.gateway.config["sas"] = [sa]
    east.gateway.start()
    wait_until("the bridge knows the member", lambda: has_joined(new_pair, family))

    # A Linux bridge forgets the groups of a port that goes down, and asks again when it comes up.
    wire.ip("link set east nomaster", "link set switch type bridge mcast_querier 1", "link set east master switch")
    answer = {4: f"igmp.record_type == 2 && igmp.checksum.status == 1 && igmp.maddr == {GROUP[4]}",
              6: "icmpv6.mldr.mar.record_type == 2 && icmpv6.checksum.status == 1"
                 f" && icmpv6.mldr.mar.multicast_address == {GROUP[6]}"}[family]
    senders = wait_until("a query is answered", lambda: tshark(capture, answer, "eth.src"))
    assert set(senders) == {(east.gateway.port("wan")["mac"],)}
    assert has_joined(new_pair, family)

    east.api.delete("sas", sa)
    wait_until("the bridge has dropped the member", lambda: not has_joined(new_pair, family))

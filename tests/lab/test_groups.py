"""Groups that key themselves, between real gateways. tests/Esp.Control.Tests/Groups has the rules one by one."""

import json
import shlex
import signal
import socket
import struct
import time
from collections import defaultdict

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from dissect import ip_layer, packets, tshark
from scapy.layers.inet import UDP
from scapy.layers.ipsec import ESP
from test_demo import Demo

from lab.gateway import ESP as PROGRAM
from lab.groups import GroupFlow, Network, group_at, group_receiver, spis_at, wait_for_key
from lab.hosts import Lab
from lab.traffic import NumberedTraffic, datagram_socket, waiting_datagrams
from lab.waiting import wait_until

SAP = ("224.2.127.254", 9875)


@pytest.fixture(scope="module")
def running_network():
    with Lab() as lab:
        yield Network(lab, "west", "east", "north")


@pytest.fixture
def network(running_network):
    """Three gateways. Each test has a group address of its own, because what a member has seen of one stays."""
    yield running_network
    for site in running_network.sites:
        print(site.name, site.gateway.process.output(), site.api.get("counters")["drops"])
        for group in site.api.get("groups")["items"]:
            print({name: group.get(name) for name in ("state", "sas", "lastRefusal", "problem")})
            site.api.delete("groups", group)
        site.gateway.remove_all("policies")


def own(site, name, address, members, **fields):
    """Sets a group up over REST alone: each gateway makes its own key, and only public ones travel."""
    owner = {"id": name, "role": "owner", "address": address, "send": site.networks[0], "intervalSeconds": 1} | fields
    trust = {"pgpKeys": [{"publicKey": site.api.call("PUT", f"groups/{name}", owner)["publicKey"]}]}
    for member in members:
        joined = member.api.call("PUT", f"groups/{name}", {
            "role": "member", "address": address, "trust": trust, "send": member.networks[0]})
        site.api.call("PUT", f"groups/{name}/members/{member.name}",
                      {"publicKey": joined["publicKey"], "sendsFrom": member.wan[4]})


def announcer(wire):
    """Sends from the wire itself, to every port."""
    sender = datagram_socket(wire, wire.address[4])
    sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(wire.address[4]))
    return sender


def sap_payloads(capture):
    return list(dict.fromkeys(bytes(each[UDP].payload) for each in packets(capture, UDP) if each[UDP].dport == SAP[1]))


def listen(host, command):
    """Starts `esp sap listen`, and gives a function for its reports so far."""
    process = host.start(f"{command} --json --seconds 120")
    wait_until("it listens", lambda: "listening" in process.output())
    return process, lambda: [json.loads(line) for line in process.output().split("\n")[:-1] if line.startswith("{")]


def test_the_demo_loses_nothing_over_three_rekeys(lab):
    demo = Demo(lab.folder, "groups")

    output, _ = demo.process.communicate(timeout=300)

    assert demo.process.returncode == 0, output
    for expected in "lost 0 at east and north", "under 4 SPIs, and 0 were readable", "waiting, and its host got 0":
        assert expected in output
    assert demo.leftovers() == []


def test_two_senders_go_on_while_a_member_is_shut_out_and_announcements_are_lost(network, watch):
    (west, east, north), wire, group = network.sites, network.wire, "233.252.0.2"
    own(west, "talk", group, [east, north], overlapSeconds=7)
    wait_until("all may send", lambda: all("senderId" in group_at(site, "talk") for site in network.sites))
    old, capture, shut_out = spis_at(west, "talk")["current"], watch(wire, "north"), group_receiver(north, group, 5004)
    # Two rounds to east, each of its key pair and the SAs.
    lose_four = """table bridge loss {
        chain out { type filter hook forward priority 0; oifname east udp dport 9875 numgen inc mod 100000 < 4 drop; }
    }"""

    with NumberedTraffic(GroupFlow(west, group, 5004, east), GroupFlow(east, group, 5006, west)) as traffic:
        assert shut_out.recv(100) == b"first"
        wire.run("nft -f -", lose_four)
        new = west.api.call("DELETE", "groups/talk/members/north")["sas"][-1]["spi"]
        wait_for_key("talk", new, west, east)
        wire.run("nft delete table bridge loss")
        traffic.let_pass(20)
    flow, before = GroupFlow(west, group, 5008, east, north), north.gateway.drops("no-sa")
    flow.send(b"not for north")

    assert traffic.arrived_once_each()
    assert flow.receivers[0].recv(100) == b"not for north"
    wait_until("north has dropped it", lambda: north.gateway.drops("no-sa") > before)
    assert waiting_datagrams(flow.receivers[1]) == [] and spis_at(north, "talk") == {"current": old}
    ivs = defaultdict(list)
    # ESP in IPv4 without options. Scapy would take seconds over so many.
    for frame in capture.frames():
        if frame[12:15] == b"\x08\x00\x45" and frame[23] == 50:
            ivs[socket.inet_ntoa(frame[26:30])].append(frame[42:50])
    for site in west, east:
        sent = ivs[site.wan[4]]
        assert {int.from_bytes(iv[:2], "big") for iv in sent} == {group_at(site, "talk")["senderId"]}
        assert len(set(sent)) == len(sent)
    assert group_at(west, "talk")["senderId"] != group_at(east, "talk")["senderId"]


def test_replays_and_forged_deletions_change_nothing_after_a_restart_or_a_deletion(network, watch):
    (west, east, north), group = network.sites, "233.252.0.3"
    capture, sender = watch(network.wire, "east"), announcer(network.wire)
    own(west, "news", group, [east], overlapSeconds=1)
    wait_for_key("news", spis_at(west, "news")["current"], east)
    old = sap_payloads(capture)
    new = west.api.call("POST", "groups/news/rekey")["sas"][-1]["spi"]
    wait_until("the rekey is over", lambda: spis_at(east, "news") == {"current": new})

    def refuses(payloads, cause):
        def told():
            for payload in payloads:
                sender.sendto(payload, SAP)
            return cause in group_at(east, "news").get("lastRefusal", "")
        wait_until(f"east says that {cause}", told)

    east.gateway.process.stop(signal.SIGKILL)
    east.gateway.start()
    refuses(old, "it is older")
    origin = f"o=- {int.from_bytes(socket.inet_aton(group), 'big')} {2 ** 60} IN IP4 {west.wan[4]}\r\n"
    host = socket.inet_aton(west.wan[4])
    refuses([b"\x24\x00\x12\x34" + host + b"application/sdp\0" + origin.encode()], "not signed")
    # Another gateway owns the same address, and deletes it with a signature of its own.
    own(north, "news", group, [])
    north.api.call("DELETE", "groups/news")
    wait_until("north has said it for the last time", lambda: 5 <= sum(
        each[UDP].dport == SAP[1] and ip_layer(each).src == north.wan[4] and bytes(each[UDP].payload)[0] & 4 != 0
        for each in packets(capture, UDP)))
    wait_until("east has refused that", lambda: "not trusted" in group_at(east, "news")["lastRefusal"])
    assert spis_at(east, "news") == {"current": new}
    assert GroupFlow(west, group, 5004, east).carry(b"still here") == b"still here"

    west.api.call("DELETE", "groups/news")
    wait_until("east has the deletion", lambda: group_at(east, "news")["state"] == "deleted")
    recorded = [payload for payload in sap_payloads(capture) if payload[0] & 2 and payload[4:8] == host]
    assert east.gateway.process.stop() == 0
    east.gateway.start()
    refuses(recorded[-2:], "its version was deleted")
    assert east.api.get("sas")["items"] == [] and group_at(east, "news")["state"] == "deleted"

    seen = set(tshark(capture, f"sap && ip.src == {west.wan[4]}", "sap.flags.v", "sap.flags.t", "sap.flags.e",
                      "sap.originating_source", "sap.auth.flags.t", "sdp.owner.sessionid", "_ws.malformed"))
    # The deletion of an earlier test's group may be there too.
    assert seen >= {("1", "0", "1", west.wan[4], "0", "", ""), ("1", "1", "0", west.wan[4], "0", origin.split()[1], "")}
    assert not any(malformed for *_, malformed in seen)


def test_a_group_without_its_owner_expires_and_fails_closed(network, watch):
    (west, east, north), group = network.sites, "233.252.0.4"
    east.api.put("policies", {"id": "rest", "local": "0.0.0.0/0", "remote": "0.0.0.0/0", "action": "bypass"})
    own(west, "brief", group, [east, north], timeoutSeconds=6)
    wait_until("both may send", lambda: all("senderId" in group_at(site, "brief") for site in (east, north)))
    ended = north.gateway.drops("expired") + north.gateway.drops("no-sa")
    capture, flow = watch(network.wire, "north"), GroupFlow(north, group, 5004, west)

    # North's dataplane is left alone too.
    for site in north, west:
        site.gateway.process.stop(signal.SIGKILL)
    try:
        wait_until("east's keys are gone", lambda: group_at(east, "brief")["state"] == "expired")
        before, leaving = east.gateway.drops("no-sa"), watch(network.wire, "east")
        GroupFlow(east, group, 5006, west).send(b"never in the clear")
        wait_until("east has dropped it", lambda: east.gateway.drops("no-sa") > before)
        assert east.api.get("sas")["items"] == [] and not any(b"in the clear" in frame for frame in leaving.frames())

        def north_is_silent():
            sent = len(packets(capture, ESP))
            flow.send(b"late")
            # It answers in the order of arrival, so the datagram has had its turn.
            north.host.run(f"ping -n -c 1 -W 20 {north.lan[4]}")
            return len(packets(capture, ESP)) == sent
        wait_until("north's dataplane has ended the SA by itself", north_is_silent)
    finally:
        for site in west, north:
            site.gateway.launch()
        for site in west, north:
            site.gateway.wait_until_healthy()

    # On a machine that stalls for the whole time-out, its control plane may have come first.
    assert north.gateway.drops("expired") + north.gateway.drops("no-sa") > ended
    wait_for_key("brief", spis_at(west, "brief")["current"], east, north)


def test_a_certificate_speaks_for_an_ipv6_group_that_rekeys_on_a_schedule(network, watch):
    (west, east, north), group, capture = network.sites, "ff0e::db8:0:5", watch(network.wire, "east")
    esp = f"env -C {network.folder} {shlex.quote(str(PROGRAM))}"
    west.host.run(f"{esp} cert issue --ca --out ca.crt")
    west.host.run(f"{esp} cert issue --issuer ca.crt --ip ff0e::db8:0:0/112 --out owner.crt")
    options = f"--signer owner.crt --anchor ca.crt --send {west.networks[1]} --member east --interval 1"
    refused = west.host.attempt(network.command(west, f"group create tv ff0e::db8:1:5 {options}"))
    assert refused.returncode == 1 and "no block that covers" in refused.stderr
    assert not (network.folder / "tv-east.p7m").exists()

    network.esp(west, f"group create tv {group} {options} --overlap 1 --rekey 2")
    network.esp(east, "group join tv-east.p7m")
    first = wait_until("east has a key", lambda: spis_at(east, "tv"))["current"]
    wait_until("the key has changed", lambda: spis_at(east, "tv")["current"] != first)
    west.api.put("groups", group_at(west, "tv") | {"rekeySeconds": 0})
    network.esp(west, "group invite tv north late.p7m")
    network.esp(north, "group join late.p7m --name late")
    spi = group_at(west, "tv")["sas"][-1]["spi"]
    wait_for_key("tv", spi, west, east)
    wait_for_key("late", spi, north)

    assert GroupFlow(west, group, 5004, east, north).carry(b"over IPv6") == b"over IPv6"
    assert "to all but north" in network.esp(west, "group rekey tv --exclude north")
    assert "Member     east\n" in network.esp(west, "group show tv")
    network.esp(north, "group delete late")
    assert north.api.get("policies")["items"] == north.api.get("sas")["items"] == []
    fields = "ipv6.dst", "sap.flags.a", "sap.originating_source.ipv6", "sap.auth.flags.t"
    assert set(tshark(capture, "sap && ipv6", *fields)) == {("ff0e::2:7ffe", "1", west.wan[6], "1")}


def test_listening_shows_ffmpegs_session_through_a_gateway_and_on_an_interface(network):
    east, wire = network.sites[1], network.wire
    wire.ip("route replace 224.0.0.0/4 dev switch")
    key, keys = AESGCM.generate_key(256), network.folder / "keys"
    keys.write_text(f"# tried in turn\r\n{'00' * 16}\r\n0x{key.hex()}\r\n", encoding="utf-16")
    line = f"sap listen --secret-file {keys}"
    listeners = [listen(east.gateway.host, network.command(east, line)),
                 listen(wire, f"{shlex.quote(str(PROGRAM))} {line} --interface switch")]
    # The draft's header, a time-out in NTP seconds, and a nonce.
    sealed = struct.pack("!I4BI12x", 0x42000007, 198, 18, 1, 99, (int(time.time()) + 2208990000) % 2 ** 32)
    sealed += AESGCM(key).encrypt(bytes(12), b"v=0\r\no=- 1 1 IN IP4 198.18.1.99\r\nk=clear:secret\r\n", None)

    def heard(reports, event):
        return [report for report in reports() if (report["event"], report["source"]) == (event, wire.address[4])]

    def junk_is_refused():
        announcer(wire).sendto(b"\xff junk", SAP)
        return all(heard(reports, "refused") for _, reports in listeners)
    wait_until("both name what is wrong with junk", junk_is_refused)
    announcer(wire).sendto(sealed, SAP)
    wire.run("ffmpeg -nostdin -v error -f lavfi -i anullsrc=r=8000:cl=mono -t 0.1 -c:a pcm_mulaw -metadata title=Radio"
             " -f sap sap://233.252.0.6:5004")

    for process, reports in listeners:
        wait_until("the session is deleted", lambda: heard(reports, "deleted"))
        private, session = heard(reports, "announced")
        assert (private["header"], private["encryption"], private["sdp"][-1]) == ("draft", "symmetric", "k=(hidden)")
        assert (session["header"], session["origin"]) == ("rfc2974", wire.address[4])
        assert {"s=Radio", "m=audio 5004 RTP/AVP 0"} <= set(session["sdp"])
        assert process.stop(signal.SIGINT) == 0

"""The gateway, keyed by Debian's charon, against an unmodified strongSwan. Both use the example in docs/ike.md."""

import contextlib
import datetime
import os
import re
import signal
import subprocess
import sys

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from dissect import packets
from scapy.layers.inet import IP

from lab import ROOT
from lab.hosts import Host, link
from lab.ike.settings import branch, example, far_end, lan, sections
from lab.ike.sites import Peer
from lab.sites import on_wire
from lab.traffic import Flow, NumberedTraffic, answers, datagram_socket
from lab.waiting import wait_until

pytest_plugins = ["keying"]

HERE, THERE = "198.19.1.2", Peer.address[4]


def newest(ike, direction):
    return min((sa for sa in ike.keyed("sas") if sa["direction"] == direction), key=lambda sa: sa["ageSeconds"])


def outbound_spis(ike):
    return [sa["spi"] for sa in ike.keyed("sas") if sa["direction"] == "out"]


def settled(ike, old):
    """The one outbound SPI, once both ends have a single child that is not the old one."""
    def spi():
        ours, theirs, spis = ike.ours.children(), ike.theirs.children(), outbound_spis(ike)
        agreed = len(ours) == len(theirs) == len(spis) == 1 and spis[0][2:] in ours[0] and spis[0][2:] in theirs[0]
        return agreed and spis != [old] and spis[0]

    return wait_until("both ends have one new child", spi)


@contextlib.contextmanager
def holding(peer, messages):
    """Drops IKE's requests or its responses, by the flag in their header. ESP still passes."""
    rule = f"udp dport 4500 @th,64,32 0 @th,250,1 {int(messages == 'responses')} drop"
    peer.host.run("nft -f -", f"table ip {messages} {{\n" + "".join(
        f"chain {hook} {{ type filter hook {hook} priority 0; {rule}; }}\n" for hook in ("input", "output")) + "}\n")
    yield
    peer.host.run(f"nft delete table ip {messages}")


def test_traffic_starts_the_tunnel_and_never_passes_in_the_clear(ike, watch):
    wire, secret = watch(ike.wire, "west"), os.urandom(16)
    ike.start_daemons()
    [trap] = wait_until("the trap is there", lambda: ike.keyed("policies"))
    assert (trap["local"], trap["remote"], trap["action"]) == (["198.19.1.0/24"], ["198.19.2.0/24"], "protect")
    assert ike.keyed("sas") == []

    datagram_socket(ike.west.host, HERE).sendto(secret, (THERE, 9))
    settled(ike, None)

    assert Flow(ike.west, ike.east).carry(secret) == Flow(ike.east, ike.west).carry(secret) == secret
    assert not any(secret in frame for frame in wire.frames())
    assert {(sa["encryption"]["algorithm"], sa["udp"]["sourcePort"]) for sa in ike.keyed("sas")} == {
        ("aes-gcm-16", 4500)}

    ike.ours.swanctl("--terminate --ike branch")
    wait_until("only the trap is left", lambda: not ike.keyed("sas") and ike.keyed("policies") == [trap])


@pytest.mark.parametrize("initiator, outer", [("ours", 4), ("theirs", 4), ("ours", 6), ("theirs", 6)])
def test_either_side_initiates(ike, initiator, outer):
    west, east = "198.19.1.0/24,2001:db8:a1::/64", "198.19.2.0/24,2001:db8:a2::/64"
    ike.start_daemons(
        branch(local_addrs=on_wire(1)[outer], remote_addrs=on_wire(2)[outer]) + lan(local_ts=west, remote_ts=east),
        branch(local_addrs=on_wire(2)[outer], remote_addrs=on_wire(1)[outer]) + lan(local_ts=east, remote_ts=west))

    getattr(ike, initiator).swanctl("--initiate --child lan")

    assert all(answers(ike.west.host, address) for address in Peer.address.values())
    assert newest(ike, "out")["destination"] == on_wire(2)[outer]
    # Dead-peer detection and inactivity rest on the same query.
    [child] = ike.ours.children()
    for direction in "in", "out":
        sa = newest(ike, direction)
        use = rf"{sa['counters']['bytes']} bytes, +2 packets, +\d+s ago"
        assert re.search(rf"{direction} +{sa['spi'][2:]}, +{use}", child)


def writable_memory(process):
    os.kill(process, signal.SIGSTOP)
    with open(f"/proc/{process}/maps") as maps, open(f"/proc/{process}/mem", "rb", 0) as memory:
        for start, end in re.findall(r"^(\w+)-(\w+) rw", maps.read(), re.M):
            yield os.pread(memory.fileno(), int(end, 16) - int(start, 16), int(start, 16))


def test_the_plugin_keeps_no_key_and_nothing_logs_one(ike):
    ike.theirs.start(ike.connections + far_end(on_wire(2)[4]),
                     sections({"charon": {"filelog": {"stderr": {"chd": 4}}}}))
    ike.start_ours()
    ike.ours.swanctl("--initiate --child lan")
    dumps = re.findall(r"encryption \w+ key => 36 bytes.*\n((?:.*\n){3})", ike.theirs.log())
    keys = [bytes.fromhex("".join(re.findall(r"\d: ((?:\w\w ){4,16})", dump))).hex().encode() for dump in dumps]
    assert [len(key) for key in keys] == [72, 72]

    files = [ike.ours.process.log, ike.gateway.process.log, *ike.gateway.state_directory.glob("audit*")]
    # The ledger shows that this is the memory in which the calls were made.
    found = {text for content in (*writable_memory(ike.ours.process.popen.pid), *(file.read_bytes() for file in files))
             for text in (*keys, b"198.19.2.255") if text in content}
    assert found == {b"198.19.2.255"}


def issue(name, issuer=None):
    """Its many names make it longer than a frame."""
    key = ec.generate_private_key(ec.SECP256R1())
    subject, now = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.datetime.utcnow()
    signer, authority = issuer or (key, None)
    names = [x509.DNSName(name), *(x509.DNSName(f"alias-{number}.{name}") for number in range(80))]
    return key, (x509.CertificateBuilder(
        authority.subject if authority else subject, subject, key.public_key(), x509.random_serial_number(),
        now - datetime.timedelta(days=1), now + datetime.timedelta(days=1))
        .add_extension(x509.BasicConstraints(ca=issuer is None, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName(names), critical=False).sign(signer, hashes.SHA256()))


@pytest.mark.parametrize("fragmentation", ["yes", "no"])
def test_certificates_in_fragments_of_ike_or_of_ip(ike, watch, fragmentation):
    authority, pem = issue("ca.example"), serialization.Encoding.PEM
    for charon, name in (ike.ours, "hq.example"), (ike.theirs, "branch.example"):
        key, certificate = issue(name, authority)
        private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        for folder, content in {"x509ca": authority[1].public_bytes(pem), "x509": certificate.public_bytes(pem),
                                "private": private}.items():
            (charon.folder / folder).mkdir(exist_ok=True)
            (charon.folder / folder / "own.pem").write_bytes(content)
    changes, wire = example("for certificates") + branch(fragmentation=fragmentation), watch(ike.wire, "west")
    ike.start_daemons(changes, changes)

    ike.await_tunnel()

    assert re.search("authentication of 'branch.example' with ECDSA.* successful", ike.ours.log())
    fragmenting = {packet[IP].src for packet in packets(wire, IP) if packet[IP].frag}
    assert fragmenting == (set() if fragmentation == "yes" else {"198.18.1.1", "198.18.1.2"})


def test_twenty_rekeys_and_a_collision_lose_nothing(ike):
    ike.start_daemons()
    ike.ours.swanctl("--initiate --child lan")
    spis = [settled(ike, None)]

    def rekey(charon):
        charon.swanctl(f"--rekey --child-id {re.search(r'#([0-9]+)', charon.children()[0])[1]}")

    with NumberedTraffic(Flow(ike.west, ike.east), Flow(ike.east, ike.west)) as traffic:
        for charon in [ike.ours, ike.theirs] * 10:
            rekey(charon)
            spis.append(settled(ike, spis[-1]))
            traffic.let_pass(50)
        wait_until("no exchange is under way", lambda: not any(
            "active:" in charon.swanctl("--list-sas") for charon in (ike.ours, ike.theirs)))
        with holding(ike.east, "responses"):
            with holding(ike.east, "requests"):
                rekey(ike.ours)
                rekey(ike.theirs)
                wait_until("both have asked", lambda: not ike.ours.children() and not ike.theirs.children())
            wait_until("both have answered", lambda: all(
                "collision with CHILD_REKEY" in charon.log() for charon in (ike.ours, ike.theirs)))
        spis.append(settled(ike, spis[-1]))
        traffic.let_pass(50)

    assert traffic.arrived_once_each()
    assert len(set(spis)) == 22
    assert len(ike.keyed("policies")) == 1


@pytest.mark.parametrize("limits, job", [
    ({"rekey_time": "1s", "life_time": "1h", "rand_time": 0}, "rekey"),
    ({"rekey_bytes": 10_000, "life_bytes": 10**9, "rand_bytes": 0}, "rekey"),
    ({"rekey_packets": 0, "life_packets": 20}, "delete"),
], ids=["time", "bytes", "hard"])
def test_a_lifetime_brings_a_new_child(ike, limits, job):
    ike.start_daemons(lan(start_action="none", **limits))
    ike.ours.swanctl("--initiate --child lan")
    first, flow = outbound_spis(ike), Flow(ike.west, ike.east)

    for _ in range(20):
        flow.send(bytes(1000))

    wait_until("charon is told", lambda: f"creating {job} job" in ike.ours.log())
    wait_until("there is another SA", lambda: set(outbound_spis(ike)) - set(first))
    ike.await_tunnel()


def test_a_narrowed_child_carries_only_what_was_agreed(ike):
    other, refused = "198.19.2.130", "198.19.2.250"
    ike.east.host.ip(f"address replace {other} dev lo")
    child = {"remote_ts": "198.19.1.0/24", "esp_proposals": "aes256gcm16-ecp384"}
    ike.start_daemons(theirs=lan(local_ts="198.19.2.1-198.19.2.6")
                      + branch(children={"other": child | {"local_ts": "198.19.2.128/26"}}))

    ike.await_tunnel()
    ike.theirs.swanctl("--initiate --child other")

    assert answers(ike.west.host, THERE) and answers(ike.west.host, other)
    policies = {tuple(policy["remote"]): policy["connection"] for policy in ike.keyed("policies")}
    assert set(policies) == {("198.19.2.0/24",), ("198.19.2.128/26",),
                             ("198.19.2.1/32", "198.19.2.2/31", "198.19.2.4/31", "198.19.2.6/32")}
    assert len(set(policies.values())) == 3
    dropped = ike.gateway.drops("no-sa")
    datagram_socket(ike.west.host, HERE).sendto(b"not agreed", (refused, 9))
    wait_until("it meets the trap", lambda: ike.gateway.drops("no-sa") > dropped)


def test_pass_and_drop_come_in_charons_order(ike):
    ike.wire.ip("route replace 198.19.1.0/24 via 198.18.1.1")
    shunt = {"local_ts": "198.19.1.0/24", "start_action": "trap"}
    ike.start_daemons(sections({"connections": {"shunts": {"children": {
        "ping": shunt | {"mode": "pass", "remote_ts": "198.18.1.0/24[icmp]"},
        "rest": shunt | {"mode": "drop", "remote_ts": "0.0.0.0/0"}}}}}))
    ike.west.api.call("PUT", "policies/all", {"local": "0.0.0.0/0", "remote": "0.0.0.0/0", "action": "bypass"})
    ike.await_tunnel()
    discarded = ike.gateway.drops("discard")

    assert answers(ike.west.host, ike.wire.address[4])
    datagram_socket(ike.west.host, HERE).sendto(b"to be dropped", (ike.wire.address[4], 9))
    wait_until("it is dropped", lambda: ike.gateway.drops("discard") > discarded)

    ike.ours.load(ike.connections)
    assert [policy["action"] for policy in ike.keyed("policies")] == ["protect"]


@pytest.mark.parametrize("ours, theirs, cause", [
    ({"esp_proposals": "3des-sha1"}, {"esp_proposals": "3des-sha1"}, '3des-cbc is weak, and needs "allowLegacy'),
    ({"esp_proposals": "camellia128-sha256"}, {"esp_proposals": "camellia128-sha256"}, "no algorithm for transform 23"),
    ({"if_id_out": 7}, {}, "does not support marks, interface IDs"),
], ids=["legacy", "unknown", "if_id"])
def test_what_the_gateway_cannot_do_is_refused_with_its_cause(ike, ours, theirs, cause):
    ike.start_daemons(lan(start_action="none", **ours), lan(**theirs))

    assert "initiate failed" in ike.theirs.attempt("--initiate --child lan")

    assert cause in ike.ours.log()
    wait_until("nothing is left", lambda: not ike.keyed("sas") and not ike.keyed("policies"))


def test_a_peer_that_repeats_an_spi_leaves_no_policy_behind(ike):
    def start_theirs():
        ike.theirs.start(ike.connections + far_end(on_wire(2)[4]),
                         sections({"charon": {"spi_min": "0xc0000001", "spi_max": "0xc0000001"}}))

    ike.start_ours(branch(unique="never") + lan(start_action="none"))
    start_theirs()
    ike.theirs.swanctl("--initiate --child lan")
    assert outbound_spis(ike) == ["0xc0000001"]
    ike.theirs.kill()
    start_theirs()

    # In clearing up the refused child, charon deletes the first child's SA of that SPI, ahead of its policy.
    assert "initiate failed" in ike.theirs.attempt("--initiate --child lan")
    wait_until("the first child has lost its outbound SA", lambda: not outbound_spis(ike))
    ike.ours.swanctl("--terminate --ike branch --force")

    wait_until("only a hold is left", lambda: not ike.keyed("sas")
               and [policy["action"] for policy in ike.keyed("policies")] == ["discard"])


def test_a_peer_behind_a_nat_keeps_its_sas_when_its_mapping_changes(ike):
    nat, peer = Host(ike.wire.lab, "nat"), Peer(ike.wire.lab, "hidden")
    link(ike.wire, "nat", nat, "outside")
    link(peer.host, "eth0", nat, "inside")
    ike.wire.plug_in("nat")
    nat.ip("address add 198.18.1.3/24 dev outside", "address add 198.18.2.1/24 dev inside")
    nat.sysctl("net/ipv4/ip_forward", 1)
    peer.host.ip("address add 198.18.2.2/24 dev eth0", "route add default via 198.18.2.1")

    def map_to(ports):
        nat.run("nft -f -", "flush ruleset\ntable ip nat { chain out { type nat hook postrouting priority 100; "
                            f"oifname outside meta l4proto udp masquerade to :{ports}; }}; }}\n")

    map_to("40000-40099")
    ike.start_ours(branch(remote_addrs="%any") + lan(start_action="none"))
    peer.charon.start(ike.connections + far_end("198.18.2.2"))
    peer.charon.swanctl("--initiate --child lan")
    assert answers(peer.host, HERE)
    before = newest(ike, "out")
    assert (before["destination"], before["udp"]["destinationPort"] // 100) == ("198.18.1.3", 400)

    map_to("50000-50099")
    # Linux forgets the mappings of an address that goes.
    nat.ip("address del 198.18.1.3/24 dev outside", "address add 198.18.1.3/24 dev outside")
    sender = datagram_socket(peer.host, THERE)
    wait_until("the gateway follows", lambda: sender.sendto(b"still here", (HERE, 9))
               and newest(ike, "out")["udp"]["destinationPort"] // 100 == 500)

    assert answers(peer.host, HERE)
    after = newest(ike, "out")
    assert after["spi"] == before["spi"] and after["lastSequence"] > before["lastSequence"] > 0
    assert "NAT mappings of CHILD_SA" in ike.ours.log()
    peer.charon.kill()


def test_a_peer_with_a_virtual_address_moves_to_ipv6_by_mobike(ike):
    peer = Peer(ike.wire.lab, "mobile")
    peer.plug_into(ike.wire, 4)
    ike.start_ours(branch(remote_addrs="%any", pools="visitors") + lan(start_action="none", remote_ts="dynamic")
                   + sections({"pools": {"visitors": {"addrs": "198.19.9.1-198.19.9.9"}}}))
    peer.charon.start(ike.connections + far_end("%any") + branch(vips="0.0.0.0") + lan(local_ts="dynamic"))
    peer.charon.swanctl("--initiate --child lan")
    assert answers(ike.west.host, "198.19.9.1")

    peer.host.ip("address del 198.18.1.4/24 dev eth0")

    wait_until("the SAs have moved", lambda: {sa["destination"] for sa in ike.keyed("sas")} == {
        on_wire(1)[6], on_wire(4)[6]})
    ike.await_tunnel("198.19.9.1")
    assert "remote endpoint changed from 198.18.1.4" in ike.ours.log()
    peer.charon.kill()


def test_a_dead_peer_is_found_and_the_tunnel_comes_back_with_it(ike):
    ike.start_theirs()
    ike.start_ours(branch(dpd_delay="1s"), sections({"charon": {"retransmit_tries": 3}}))
    ike.await_tunnel()

    ike.theirs.kill()

    wait_until("its SAs are gone", lambda: not ike.keyed("sas"))
    assert "sending DPD request" in ike.ours.log() and "giving up" in ike.ours.log()
    ike.start_theirs()
    ike.await_tunnel()


def test_the_demo_has_each_side_initiate():
    demo = subprocess.run([sys.executable, "-B", "-m", "lab.demo", "ike"], cwd=ROOT, capture_output=True, text=True,
                          timeout=240)

    assert demo.returncode == 0, demo.stdout + demo.stderr
    assert len(re.findall(r"[1-9]\d* received", demo.stdout)) == 2
    assert "INSTALLED" in demo.stdout and "ike-1-" in demo.stdout

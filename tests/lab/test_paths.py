"""The same conformance tests on every path that a cipher can take."""

import json
import os
import signal
import threading

import peer
import pytest
import suites
from paths import NICS, PATHS, Path
from scapy.layers.inet import IP, defragment, fragment

from lab.gateway import ESP
from lab.hosts import Lab
from lab.sas import Suite, inbound, new_sa
from lab.sites import FAMILIES
from lab.waiting import wait_until

UDP = {"sourcePort": 4500, "destinationPort": 4501}


@pytest.fixture(scope="module", params=PATHS)
def running_path(request):
    with Lab() as lab:
        made = Path(lab, request.param)
        made.gateway.start()
        yield made
        assert made.gateway.process.stop() == 0, made.gateway.process.output()
        assert made.name not in NICS or (made.card.count("keys"), made.card.count("misuses")) == (0, 0)


@pytest.fixture
def path(running_path):
    with running_path.in_use():
        yield running_path


def forged(packet, at=-1):
    changed = bytearray(packet)
    changed[at] ^= 1
    return bytes(changed)


def numbered(make, count):
    return [make(4, peer.SECRET + b"%d" % number) for number in range(count)]


@pytest.mark.parametrize("esn", [False, True])
def test_every_algorithm_runs_on_the_device_or_falls_back_and_says_why(path, esn):
    start = 5 << 32 if esn else 0
    for suite in suites.ALL:
        if esn and suite.integrity == "null":
            continue
        out, back = path.connect(suite=suite, esn=esn, sequence=start)
        payloads = [b"", os.urandom(13), os.urandom(1300)]
        packets = [path.response(4, payload) for payload in payloads]

        path.lan.send(*[path.request(4, payload) for payload in payloads])
        path.check_in(back, packets, start + 1)
        path.expect_out(out, [path.request(4, payload) for payload in payloads], start + 1)
        if suite.integrity != "null":
            path.wan.send(forged(peer.protect(back, packets[1], start + 4)))
            path.expect_drops(integrity=1)


@pytest.mark.parametrize("fields", [{}, {"udp": UDP}, {"mode": "transport"}], ids=["tunnel", "udp", "transport"])
@pytest.mark.parametrize("outer", FAMILIES)
def test_one_packet_and_then_silence(path, outer, fields):
    out, back = path.connect(outer, **fields)
    inners = [outer] if "mode" in fields else FAMILIES
    before = [path.card.count(name) for name in ("sealed", "opened")] if path.card else None

    for sequence, inner in enumerate(inners, 1):
        path.check_out(out, [path.request(inner)], sequence)
        path.check_in(back, [path.response(inner)], sequence)

    assert [path.gateway.sa_status(sa)["packets"] for sa in (out, back)] == [len(inners)] * 2
    if path.card:
        assert [path.card.count("sealed") - before[0], path.card.count("opened") - before[1]] == [
            len(inners) * path.is_on_device(sa) for sa in (out, back)]


def test_extended_numbers_cross_2_to_the_32(path):
    out, back = path.connect(esn=True, sequence=2**32 - 3)

    path.check_out(out, numbered(path.request, 6), 2**32 - 2)
    path.check_in(back, numbered(path.response, 4), 2**32 - 1)
    path.check_in(back, [path.response()], 2**32 - 2)

    path.wan.send(*(peer.protect(back, path.response(), sequence) for sequence in (2**32 - 1, 2**32)))
    path.expect_drops(replay=2)


def test_a_receiver_finds_the_high_half_again(path):
    _, back = path.connect(esn=True, receiving={"resync": {"afterFailures": 2, "tries": 8}})
    path.check_in(back, [path.response()])
    stream, far = path.api.events(), 3 << 32

    for sequence in range(far + 10, far + 13):
        path.wan.send(peer.protect(back, path.response(), sequence))
        path.expect_drops(integrity=1)

    assert next(event for event in stream if event["event"] == "resynchronized")["sa"] == back["id"]
    path.check_in(back, numbered(path.response, 3), far + 13)
    if path.name == "fpga":
        opened, sequences = path.card.count("opened"), iter(range(far + 16, far + 2**16))
        wait_until("the core has caught up", lambda: path.check_in(back, [path.response()], next(sequences))
                   or path.card.count("opened") > opened)


def test_replays_and_forgeries_are_counted_and_audited(path):
    _, back = path.connect(replayWindow=64)
    path.check_in(back, [path.response()], 100)
    stream, good = path.api.events(), peer.protect(back, path.response(), 101)
    bad = [("replay", 100, peer.protect(back, path.response(), 100)),
           ("replay", 36, peer.protect(back, path.response(), 36)),
           ("integrity", 101, forged(good)), ("integrity", 101, forged(good, 40)), ("integrity", 101, forged(good, 30)),
           ("integrity", 101 + 2**24, forged(good, 24))]

    for kind, sequence, packet in bad:
        path.wan.send(packet)
        path.expect_drops(**{kind: 1})
        event = next(event for event in stream if int(event["spi"], 16) == int(back["spi"], 16))
        assert (event["event"], event["sequence"], event["source"]) == (kind, sequence, back["source"])

    path.check_in(back, [path.response()], 101)
    path.check_in(back, [path.response()], 38)
    status = path.gateway.sa_status(back)
    assert (status["packets"], status["replay"], status["integrity"], status["lastSequence"]) == (3, 2, 4, 101)


def test_a_guess_of_the_plain_text_is_not_confirmed(path):
    """A card that decrypts in place turns the right guess into the true cipher text."""
    _, back = path.connect()
    inner = path.response(4, b"ab")
    packet = peer.protect(back, inner, 1)

    path.wan.send(packet[:36] + inner + b"\0\4" + packet[-16:])

    path.expect_drops(integrity=1)
    assert path.gateway.sa_status(back)["packets"] == 0


def test_policy_holds_for_what_a_device_has_opened(path):
    _, back = path.connect()

    path.wan.send(peer.protect(back, peer.datagram("198.19.9.9", path.site.address[4], peer.SECRET), 1))
    path.expect_drops(selector_mismatch=1)
    path.wan.send(path.response(4, b"in the clear"))
    path.expect_drops(unprotected=1)
    path.api.delete("sas", back)
    path.wan.send(peer.protect(back, path.response(), 2))
    path.expect_drops(no_sa=1)

    assert path.lan.waiting() == []


def test_fragments(path):
    out, back = path.connect()
    request, response = path.request(4, peer.SECRET * 81), path.response(4, peer.SECRET * 70)

    path.lan.send(request)
    path.wan.send(*map(bytes, fragment(IP(peer.protect(back, response, 1)), 512)))

    [whole] = defragment([IP(piece) for piece in path.wan.receive(2)])
    assert peer.unprotect(out, bytes(whole), 1) == peer.forwarded(request)
    assert path.lan.receive() == [peer.forwarded(response)]


def test_two_senders_share_an_spi_and_a_destination(path):
    _, first = path.connect()
    second = inbound(new_sa("198.18.1.3", first["destination"], spi=first["spi"], lookup="spi-destination-source"))
    path.check_in(first, [path.response()])

    path.api.put("sas", second)

    path.check_in(second, [path.response()])
    path.check_in(first, [path.response()], 2)
    assert path.is_on_device(first) == path.is_on_device(second) == (path.name not in ("software", *NICS))


def test_esp_in_transit_may_have_one_of_our_spis(path):
    _, back = path.connect()
    other = new_sa("198.19.9.9", path.site.address[4], spi=back["spi"])
    packet = peer.protect(other, path.response(), 1)
    path.api.put("policies", {"id": "transit", "local": path.site.networks, "remote": ["198.19.9.0/24"],
                              "action": "bypass"})

    path.wan.send(packet)

    assert path.lan.receive() == [peer.forwarded(packet)]


def test_a_backlog_keeps_its_order_and_every_buffer_returns(path):
    """Pausing the dataplane makes a backlog, which is when a second worker helps."""
    idle = path.gateway.buffers_in_use()
    out, on_device = path.connect()
    in_software = inbound(new_sa(on_device["source"], on_device["destination"], Suite("aes-cbc", 128, "hmac-md5-96")))
    path.api.put("sas", in_software)
    requests, responses = numbered(path.request, 200), numbered(path.response, 200)
    arrivals = [peer.protect(on_device if n % 3 else in_software, packet, n) for n, packet in enumerate(responses, 1)]
    [dataplane] = path.gateway.dataplane_ids()

    os.kill(dataplane, signal.SIGSTOP)
    path.lan.send(*requests)
    path.wan.send(*arrivals)
    os.kill(dataplane, signal.SIGCONT)

    path.expect_out(out, requests)
    assert path.lan.receive(len(responses)) == [peer.forwarded(packet) for packet in responses]
    wait_until("all buffers are back", lambda: path.gateway.buffers_in_use() <= idle)


def test_rekeying_under_traffic_loses_nothing(path):
    sas, request, response = [path.connect()], path.request(), path.response()
    rounds, is_over = [], threading.Event()

    def carry():
        while not is_over.is_set():
            path.lan.send(*[request] * 8)
            path.check_in(sas[-1][1], [response] * 8, 8 * len(rounds) + 1)
            rounds.append(path.wan.receive(8))

    def let_pass():
        goal = len(rounds) + 2
        wait_until("more traffic has passed", lambda: len(rounds) >= goal)

    traffic = threading.Thread(target=carry)
    traffic.start()
    try:
        for _ in range(3):
            for sa in sas[-1]:
                path.api.put("sas", sa)
            sas.append(path.connect())
            path.api.delete("sas", sas[-2][0])
            let_pass()
            path.api.delete("sas", sas[-2][1])
    finally:
        is_over.set()
        traffic.join()

    sent = [packet for packets in rounds for packet in packets]
    for out, _ in sas:
        own = [packet for packet in sent if int.from_bytes(peer.esp_of(packet)[:4]) == int(out["spi"], 16)]
        assert all(peer.unprotect(out, packet, n) == peer.forwarded(request) for n, packet in enumerate(own, 1))
        sent = sent[len(own):]
    assert sent == []


def test_without_its_sa_nothing_leaves(path):
    out, _ = path.connect()
    path.check_out(out, [path.request()])

    path.api.delete("sas", out)
    path.lan.send(path.request())

    path.expect_drops(no_sa=1)
    assert path.wan.waiting() == []


def test_sa_list_shows_where_each_sa_runs_and_why(path):
    sas = path.connect()[0], path.connect(suite=Suite("des-cbc", 64, "hmac-md5-96"))[1]
    command = f"{ESP} sa list --api unix:{path.api.path}"

    table, report = path.gateway.host.run(command), json.loads(path.gateway.host.run(f"{command} --json"))

    assert len(report["items"]) == len(table.splitlines()) - 1 == 4
    for status in map(path.gateway.sa_status, sas):
        [line] = [line for line in table.splitlines() if line.startswith(status["id"])]
        [item] = [item for item in report["items"] if item["id"] == status["id"]]
        assert status["engine"] in line and line.endswith(status.get("fallback", "-"))
        assert (item["engine"], item.get("fallback")) == (status["engine"], status.get("fallback"))

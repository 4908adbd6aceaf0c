"""Tunnels that IKE has keyed, when charon or the gateway ends."""

import os
import shutil
import signal

import pytest

from lab.ike.settings import lan
from lab.ike.sites import Peer
from lab.sas import inbound, new_sa, protect
from lab.traffic import answers, datagram_socket
from lab.waiting import wait_until

pytest_plugins = ["keying"]

THERE = Peer.address[4]


def ids(entries):
    return {entry["id"] for entry in entries}


def connect(ike):
    """Without a trap, traffic cannot be what brings the tunnel back."""
    ike.start_daemons(lan(start_action="none"))
    ike.ours.swanctl("--initiate --child lan")
    assert answers(ike.west.host, THERE)
    return ids(ike.keyed("sas"))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_when_charon_restarts_only_its_sas_go_and_nothing_leaks(ike, watch, number):
    api, secret = ike.west.api, os.urandom(16)
    api.put("sas", inbound(new_sa("198.18.1.9", "198.18.1.1", id="static")))
    api.put("sas", inbound(new_sa("198.18.1.9", "233.252.0.1", id="group")))
    api.put("policies", protect(["198.19.1.0/24"], ["198.19.7.0/24"]))
    api.put("policies", {"id": "open", "local": "0.0.0.0/0", "remote": "0.0.0.0/0", "action": "bypass"})
    api.put("routes", {"id": "default", "to": "0.0.0.0/0", "via": ike.wire.address[4]})
    stale = connect(ike)
    wire, sender = watch(ike.wire, "west"), datagram_socket(ike.west.host, ike.west.address[4])

    def is_discarded():
        before = ike.gateway.drops("discard")
        sender.sendto(secret, (THERE, 9))
        return wait_until("it is discarded", lambda: ike.gateway.drops("discard") > before)

    ike.ours.process.stop(number)
    if number == signal.SIGTERM:
        assert ike.keyed("sas") == [] and is_discarded()
    else:
        assert ids(ike.keyed("sas")) == stale and answers(ike.west.host, THERE)
    ike.start_ours(lan(start_action="none"))

    assert ids(api.get("sas")["items"]) == {"static", "group"}
    assert is_discarded()
    ike.ours.swanctl("--initiate --child lan")
    assert answers(ike.west.host, THERE)
    assert [policy["action"] for policy in ike.keyed("policies")] == ["protect"]
    assert ids(api.get("policies?owner=rest")["items"]) == {"lab", "open"}
    assert not any(secret in frame for frame in wire.frames())


def test_the_same_sas_outlast_either_plane_and_both(ike):
    sas, gateway = connect(ike), ike.gateway

    def stop_dataplane():
        [dataplane] = gateway.dataplane_ids()
        os.kill(dataplane, signal.SIGKILL)
        wait_until("it is back", lambda: "the dataplane is back" in gateway.process.output())

    for stop in stop_dataplane, lambda: gateway.process.stop(signal.SIGKILL), gateway.process.stop:
        stop()
        if gateway.process.popen.poll() is not None:
            gateway.start()
        ike.await_tunnel()
        assert ids(ike.keyed("sas")) == sas

    ike.theirs.swanctl("--rekey --child lan")
    wait_until("charon keys it still", lambda: len(ids(ike.keyed("sas")) - sas) == 2)
    ike.await_tunnel()


@pytest.mark.parametrize("lost", ["everything", "counters"])
def test_tunnels_come_back_when_the_gateway_has_lost_its_state(ike, lost):
    sas, state = connect(ike), ike.gateway.state_directory
    if lost == "counters":
        wait_until("the SAs are old enough to tell", lambda: min(sa["ageSeconds"] for sa in ike.keyed("sas")) >= 4)

    ike.gateway.process.stop()
    if lost == "everything":
        shutil.rmtree(state)
    else:
        for name in "sa-state", "sa-windows":
            (state / name).unlink()
        (state / "start-afresh").touch()
    ike.gateway.start()

    wait_until("the child is rekeyed", lambda: len(ids(ike.keyed("sas")) - sas) >= 2)
    ike.await_tunnel()


def test_what_happened_without_the_control_plane_is_caught_up(ike):
    ike.start_daemons(lan(rekey_packets=5, life_packets=10**6, rand_packets=0))
    ike.ours.swanctl("--initiate --child lan")
    sas = ids(ike.keyed("sas"))

    ike.gateway.process.stop(signal.SIGKILL)
    assert all(answers(ike.west.host, THERE) for _ in range(5))
    ike.gateway.start()
    wait_until("the soft limit has had its rekey", lambda: len(ids(ike.keyed("sas")) - sas) >= 2)

    ike.gateway.process.stop(signal.SIGKILL)
    ike.ours.swanctl("--terminate --ike branch")
    ike.ours.load(ike.connections + lan(remote_ts="198.19.8.0/24"))
    ike.gateway.start()
    wait_until("the gateway has only the new trap, and holds the old", lambda: not ike.keyed("sas")
               and sorted((policy["action"], *policy["remote"]) for policy in ike.keyed("policies"))
               == [("discard", "198.19.2.0/24"), ("protect", "198.19.8.0/24")])


def test_charon_may_start_first_and_an_operators_flush_is_mended(ike):
    ike.gateway.process.stop()
    ike.start_theirs()
    ike.ours.start(ike.connections)
    wait_until("charon says why it waits", lambda: "waiting for the esp gateway" in ike.ours.log())
    ike.gateway.start()
    ike.await_tunnel()
    # As in the package, the socket is not root's.
    os.chown(ike.west.api.path, 65534, 65534)

    for collection in "sas", "policies":
        assert ike.west.api.call("DELETE", f"{collection}?owner=ike")["applied"] > 0

    ike.await_tunnel()

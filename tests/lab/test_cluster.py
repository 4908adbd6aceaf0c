"""A cluster at work. Its lease is so long that a group moves only when a test has it move."""

import base64
import contextlib
import json
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from scene import Scene
from test_demo import Demo

from lab.cluster.nodes import GROUP, eventually
from lab.hosts import Lab
from lab.sas import inbound, new_sa, outbound, protect
from lab.sites import with_length

COUNTERS = "lastSequence", "packets", "bytes"


@pytest.fixture(scope="module")
def running():
    with Lab() as lab:
        yield Scene(lab, "abc", leaseSeconds=600, checkpointMilliseconds=100).set_up()


@pytest.fixture
def scene(running):
    yield running
    print(running.logs())
    for node in running.nodes:
        running.nodes[0].call("POST", f"cluster/nodes/{node.name}/resume")
    running.start()


def users_of(scene, sa):
    """Waits until the SA is in use."""
    return eventually("a node uses the SA", lambda: [
        node for node in scene.nodes if node.sa_status(sa)["state"] == "active"])


def counters_of(node, sa):
    return [node.sa_status(sa)[name] for name in COUNTERS]


def replay_is_refused(scene, node, frames):
    before = node.sa_status(scene.back)
    scene.witness.replay(frames, node.name)
    eventually("all are refused", lambda: node.sa_status(scene.back)["replay"] == before["replay"] + len(frames))
    return frames and node.sa_status(scene.back)["packets"] == before["packets"]


def test_only_the_holder_uses_the_group(scene):
    with scene.traffic():
        for node in scene.others(scene.holder()):
            scene.assert_is_silent(node)
            assert node.sa_status(scene.back)["state"] == "standby" and node.drops("standby") > 0
            assert f'esp_cluster_serving{{service_group="{GROUP}"}} 0' in node.api.request("GET", "/metrics")[1]
    assert f'esp_cluster_serving{{service_group="{GROUP}"}} 1' in scene.holder().api.request("GET", "/metrics")[1]


def test_a_drain_hands_over_the_exact_counters(scene):
    scene.ping_across()
    old = scene.holder()
    counted = [counters_of(old, sa) for sa in (scene.there, scene.back)]

    assert "is drained" in old.command("drain")

    [new] = users_of(scene, scene.there)
    assert new is not old and users_of(scene, scene.back) == [new]
    assert [counters_of(new, sa) for sa in (scene.there, scene.back)] == counted
    assert replay_is_refused(scene, new, scene.witness.westbound(scene.back["spi"])[-50:])
    with scene.traffic():
        # It stays drained through an upgrade, until it is resumed.
        assert old.process.stop() == 0
        old.start()
        eventually("it is back", lambda: ["drained"] == [
            node["state"] for node in json.loads(new.command("status --json"))["nodes"] if node["name"] == old.name])
        [third] = set(scene.nodes) - {old, new}
        old.call("POST", f"cluster/nodes/{third.name}/drain")
        refusal = new.esp("cluster drain")
        assert refusal.returncode == 1 and ("no other node is ready" in refusal.stderr or "etcd at" in refusal.stderr)
        new.command(f"resume {old.name}")
        new.call("POST", f"cluster/nodes/{new.name}/drain")
        assert scene.holder() is old


def test_a_node_whose_dataplane_dies_gives_up_its_group_and_the_checkpoint_holds(scene):
    def records():
        return {each["key"]: each["version"] for each in scene.etcd.ask("get --prefix /esp/default/sas/")["kvs"]}

    def checkpoints_follow():
        scene.ping_across()
        return sum(version >= written.get(key, version) + 3 for key, version in records().items()) >= 2

    scene.ping_across()
    old, frames, written = scene.holder(), scene.witness.westbound(scene.back["spi"])[-50:], records()
    eventually("both SAs have been checkpointed since", checkpoints_follow)
    [dataplane] = old.dataplane_ids()
    sent = old.sa_status(scene.there)["lastSequence"]

    os.kill(dataplane, signal.SIGKILL)

    eventually("it has a new one", lambda: old.api.is_healthy() and set(old.dataplane_ids()) - {dataplane})
    [new] = users_of(scene, scene.back)
    assert replay_is_refused(scene, new, frames)
    # So an SA without ESN lasts through a thousand crashes.
    assert users_of(scene, scene.there) == [new] and sent < new.sa_status(scene.there)["lastSequence"] <= sent + 2**22
    scene.ping_across()
    scene.assert_nothing_repeats()


def test_a_node_whose_link_is_down_gives_up_its_group(scene):
    with scene.traffic():
        node = scene.holder()

        scene.host.ip(f"link set to-{node.name} down")

        scene.holder(scene.others(node))
        assert 'the link of the port "lan" is down' in node.command("status")
        scene.host.ip(f"link set to-{node.name} up")


@contextlib.contextmanager
def stalled_change_log(scene, node):
    """Restarts the node with a full pipe as its change log, so that it cannot finish applying the next change."""
    pipe = node.host.folder / "changes"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDWR | os.O_NONBLOCK), "r+b", 0) as ends:
        assert node.process.stop() == 0
        node.config["audit"] = {"changeFile": str(pipe)}
        scene.start()
        while ends.write(b"\n"):
            pass
        try:
            yield
        finally:
            del node.config["audit"]
            ends.read()


def test_a_node_serves_a_group_only_once_it_has_the_changes_that_it_missed(scene):
    first, second, late = scene.nodes
    closed = protect(scene.networks, scene.east.networks, id="closed", action="discard", priority=1)

    def set_link(node, state):
        scene.host.ip(f"link set to-{node.name} {state}")
        eventually(f"{node.name} has said so", lambda: (state == "up") == any(
            each["name"] == node.name and each["state"] == "ready" for each in first.call("GET", "cluster")["nodes"]))

    def takeovers():
        return late.process.output().count("took the service group")

    with stalled_change_log(scene, late):
        for node in scene.nodes:
            set_link(node, "down")
        before = takeovers()
        # No node is fit, so none is waited for.
        first.change("policies", [closed])

        set_link(late, "up")
        eventually("it has the group", lambda: scene.etcd.ask(f"get /esp/default/live/groups/{GROUP}").get("kvs"))
        # It says this in a later round than the one in which it got the group.
        set_link(late, "down")
        has_served = takeovers() > before
        set_link(late, "up")

    holder = scene.holder([late])
    verdict = holder.call("GET", f"explain?source={scene.address[4]}&destination={scene.east.address[4]}")["reason"]
    for node in first, second:
        set_link(node, "up")
    first.change("policies", [], [closed])
    assert late.process.stop() == 0
    assert not has_served and takeovers() > before and verdict == "discard"


def test_an_sa_that_is_put_again_goes_on_counting(scene):
    renamed = outbound(scene.there, id="renamed", senderId={"value": 7})
    with scene.traffic():
        for node, old, new in zip(scene.nodes, [scene.there, renamed], [renamed, outbound(scene.there)]):
            node.change("sas", [], [old])
            node.change("sas", [new])
            scene.let_pass()
            holder = scene.holder()
            holder.call("POST", f"cluster/nodes/{holder.name}/drain")
            scene.let_pass()

    # Both nodes that sent under the sender ID had ranges of their own, which etcd has recorded.
    ranges = [{int.from_bytes(packet.iv[2:4], "big") for packet in scene.witness.sent_by(node.name)
               if packet.iv[:2] == b"\x07\x00" and packet.iv[2] & 0x80} for node in scene.nodes]
    recorded = {base64.b64decode(each["key"])[-16:] for each in scene.etcd.ask("get --prefix /esp/default/ivs/")["kvs"]}
    assert sorted(map(len, ranges)) == [0, 1, 1] and len(set.union(*ranges)) == 2
    assert {b"0000%04x00000000" % each for each in set.union(*ranges)} <= recorded


def test_groups_spread_over_the_nodes_and_an_sa_follows_its_group(scene):
    first = scene.nodes[0]
    with scene.traffic():
        first.command("service-group set second 198.19.1.3 198.18.1.3")
        first.call("PUT", "cluster/service-groups/third", {"addresses": ["198.18.1.4"]})
        eventually("each has one", lambda: [len(node.serving()) for node in scene.nodes] == [1, 1, 1])
        clash = first.esp("cluster service-group set fourth 198.18.1.4")
        assert clash.returncode == 1 and ("belongs to" in clash.stderr or "etcd at" in clash.stderr)

        first.call("PUT", "cluster/service-groups/second", {"addresses": ["198.19.1.3"], "connections": ["ipv4"]})

        [second] = [node for node in scene.nodes if node.serving() == ["second"]]
        eventually("it alone has them", lambda: users_of(scene, scene.there) == users_of(scene, scene.back) == [second])
        scene.host.ip(f"route add {scene.east.networks[0]} via 198.19.1.3")
        scene.streams[0].let_pass()
        scene.host.ip(f"route delete {scene.east.networks[0]}")
        for name in "second", "third":
            route = f"/v1/cluster/service-groups/{name}"
            eventually("it is gone", lambda: first.api.request("DELETE", route)[0] in (204, 404))


def test_no_update_is_lost_between_nodes(scene):
    policy = protect(["198.19.5.0/24"], ["198.19.99.0/24"], id="counter", priority=0)
    scene.nodes[0].change("policies", [policy])

    def raise_priority(node):
        acknowledged = []
        while len(acknowledged) < 8:
            with node.api.open("GET", "/v1/policies/counter", None) as reply:
                tag, priority = reply.getheader("ETag"), json.load(reply)["priority"] + 1
            status, text = node.api.request("POST", "/v1/transactions", {"changes": [
                {"op": "put", "kind": "policies", "value": policy | {"priority": priority}, "ifMatch": tag}]})
            assert status in (200, 412, 503), text
            if status == 200:
                acknowledged.append(priority)
                assert all(other.api.get("policies/counter")["priority"] >= priority for other in scene.nodes)
        return acknowledged

    with ThreadPoolExecutor() as pool:
        priorities = sum(pool.map(raise_priority, scene.nodes), [])

    assert len(set(priorities)) == 24


def test_a_transaction_beyond_etcds_limits_is_all_or_none_and_sealed(scene):
    first, second, third = scene.nodes
    sas = [outbound(new_sa(scene.wan[4], scene.east.wan[4], connection=f"{number:0128}", id=f"big-{number:0120}"))
           for number in range(2500)]
    twin = inbound(scene.back) | {"id": "twin"}

    def count(node):
        return sum(sa["id"].startswith("big-") for sa in node.call("GET", "sas?limit=10000")["items"])

    clash = {"changes": [{"op": "put", "kind": "sas", "value": sa} for sa in [*sas, twin]]}
    eventually("it is refused", lambda: first.api.request("POST", "/v1/transactions", clash)[0] == 409)
    assert count(first) == count(second) == 0
    second.change("sas", sas)
    eventually("all have them", lambda: count(first) == count(third) == len(sas))

    stored = [base64.b64decode(each[part]) for each in scene.etcd.ask("get --prefix /esp/")["kvs"]
              for part in ("key", "value")]
    assert sum(map(len, stored)) > 1.5 * 2**20
    key = scene.there["encryption"]["key"]
    assert not [text for text in stored if any(
        secret in text for secret in (key.encode(), bytes.fromhex(key), b'"id":"big-', b'"Text":"', b"aes-gcm-16"))]

    old = scene.holder()
    old.call("POST", f"cluster/nodes/{old.name}/drain")
    eventually("all are in use", lambda: {"active"} == {
        sa["state"] for sa in scene.holder().call("GET", "sas?limit=10000")["items"]})
    third.change("sas", [], sas)


def test_a_single_gateway_moves_in_whole(lab):
    scene = Scene(lab, "ab", leaseSeconds=600)
    first, second = scene.nodes
    there, back = new_sa(scene.wan[4], scene.east.wan[4]), new_sa(scene.east.wan[4], scene.wan[4])
    scene.back = back
    scene.east.gateway.config |= {"policies": [protect(scene.east.networks, scene.networks)],
                                  "sas": [inbound(there), outbound(back)]}
    entries = {"policies": [protect(scene.networks, scene.east.networks)], "sas": [outbound(there)]}
    as_node = json.loads(json.dumps(first.config))
    first.config |= entries | {"cluster": None}
    first.port("lan")["addresses"], first.port("wan")["addresses"] = with_length(scene.lan), with_length(scene.wan)
    alone = first.config
    scene.east.gateway.launch()
    first.start()
    scene.east.gateway.wait_until_healthy()
    first.api.put("sas", inbound(back))
    scene.ping_across()
    counted = [counters_of(first, sa) for sa in (there, back)]

    def refusal(node, line):
        result = eventually("etcd answers", lambda: "etcd at" not in (tried := node.esp(line)).stderr and tried)
        assert result.returncode == 1
        return result.stderr

    first.process.stop(signal.SIGKILL)
    first.config = as_node | entries
    assert "a dataplane is still running" in refusal(first, "cluster init")
    os.kill(*first.dataplane_ids(), signal.SIGTERM)
    eventually("it has stopped", lambda: not first.host.process_ids())
    assert "esp cluster init" in refusal(first, "run")
    used = first.host.folder / "used"
    used.mkdir()
    shutil.copy(first.state_directory / "sa-state", used)

    scene.form()

    holder = scene.holder()
    assert users_of(scene, there) == users_of(scene, back) == [holder]
    assert [counters_of(holder, sa) for sa in (there, back)] == counted
    assert replay_is_refused(scene, holder, scene.witness.westbound(back["spi"])[-50:])
    assert first.process.stop() == 0
    scene.ping_across()
    scene.assert_nothing_repeats()

    first.config = as_node | entries
    assert "out of the file" in refusal(first, "run")
    assert "already" in refusal(first, "cluster init")
    first.config = alone
    assert "is a cluster node's" in refusal(first, "run")
    first.config = as_node | {"stateDirectory": str(used), "cluster": as_node["cluster"] | {"node": "used"}}
    assert "has the counters of SAs" in refusal(first, "cluster join")
    first.config = as_node
    first.key_file.write_text("11" * 32)
    assert "the master key is not the cluster's" in refusal(first, "cluster join")
    eventually("it is down", lambda: second.api.request("DELETE", "/v1/cluster/nodes/a")[0] in (204, 404))
    assert [node["name"] for node in second.call("GET", "cluster")["nodes"]] == ["b"]


def test_the_demo_prints_the_gaps(lab):
    demo = Demo(lab.folder, "failover")

    output, _ = demo.process.communicate(timeout=600)

    assert demo.process.returncode == 0, output
    for expected in "Gap at a drain: ", "Gap at a crash: ", "Replay exposure: ", "no sequence number and no IV twice":
        assert expected in output
    assert demo.leftovers() == []

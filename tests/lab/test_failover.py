"""Faults of nodes and of etcd, under traffic. On a busy machine the short lease can also lapse by itself, so no test
counts on a node keeping a group while it could lose it."""

import os
import signal

import pytest
from scene import Scene

from lab.cluster.etcd import MEMBERS
from lab.cluster.nodes import GROUP, eventually
from lab.hosts import Lab
from lab.sas import protect


@pytest.fixture(scope="module")
def running():
    with Lab() as lab:
        yield Scene(lab, "ab").set_up()


@pytest.fixture
def scene(running):
    running.etcd.start_members()
    for node in running.nodes:
        node.reach_etcd(True)
    running.start()
    yield running
    print(running.logs())


def wait_for_standby(scene, node):
    eventually(f"{node.name} stands by", lambda: node.sa_status(scene.there)["state"] == "standby")


def test_after_a_crash_the_other_node_goes_on_with_the_same_sas(scene):
    with scene.traffic():
        first = scene.holder()
        [second] = scene.others(first)

        first.host.kill_all()

        scene.holder([second])
        scene.let_pass()
        # It comes back with all that its state directory remembers, and takes over in turn.
        scene.start()
        second.host.kill_all()
        scene.holder([first])
    assert all(scene.witness.sent_by(node.name) for node in scene.nodes)


def test_a_node_that_is_cut_off_from_etcd_stands_by(scene):
    with scene.traffic():
        node = scene.holder()

        node.reach_etcd(False)

        scene.holder(scene.others(node))
        wait_for_standby(scene, node)
        scene.assert_is_silent(node)
        assert node.drops("standby") > 0


def test_a_paused_node_wakes_to_find_its_lease_gone(scene):
    with scene.traffic():
        node = scene.holder()
        [dataplane] = node.dataplane_ids()
        node.process.popen.send_signal(signal.SIGSTOP)
        os.kill(dataplane, signal.SIGSTOP)
        try:
            scene.holder(scene.others(node))
            scene.let_pass()

            # With its control plane still paused, nothing tells it what has happened.
            os.kill(dataplane, signal.SIGCONT)

            scene.assert_is_silent(node)
        finally:
            os.kill(dataplane, signal.SIGCONT)
            node.process.popen.send_signal(signal.SIGCONT)
        scene.start()


def test_the_loss_of_etcds_leader_loses_no_change(scene):
    first, second = scene.nodes
    before, after = (protect([f"198.19.{number}.0/24"], ["198.19.99.0/24"], id=f"kept-{number}") for number in (8, 9))
    with scene.traffic():
        first.change("policies", [before])

        scene.etcd.kill_member(scene.etcd.leader())

        second.change("policies", [after])
        for node in scene.nodes:
            eventually("it has both", lambda: {"kept-8", "kept-9"} <= set(ids_of(node)))
        scene.let_pass()
        node = scene.holder()
        assert node.process.stop() == 0
        scene.holder(scene.others(node))


def test_a_node_whose_watch_was_compacted_catches_up(scene):
    near, far = scene.nodes
    gone = protect(["198.19.7.0/24"], ["198.19.99.0/24"], id="gone")
    # Enough to make the log start afresh, so that the commits which the node has missed are gone too.
    many = [protect([f"2001:db8:c:{number:x}::/64"], ["2001:db8:d::/64"], id=f"{number:0120}") for number in range(800)]
    with scene.traffic():
        near.change("policies", [gone])
        eventually("both have it", lambda: "gone" in ids_of(far))
        far.reach_etcd(False)
        eventually("it has noticed", lambda: "etcdFault" in far.call("GET", "cluster"))
        scene.holder([near])
        near.change("policies", [], [gone])
        near.change("policies", many)
        scene.etcd.compact()
        told = far.process.output().count("compacted")

        far.reach_etcd(True)

        eventually("it has caught up", lambda: ids_of(far) == ids_of(near))
        eventually("its watch is refused", lambda: far.process.output().count("compacted") > told)
        assert "gone" not in ids_of(far) and len(ids_of(far)) > len(many)
        assert near.process.stop() == 0
        scene.holder([far])


def test_without_etcd_traffic_stops_by_default_and_changes_are_refused(scene):
    with scene.traffic():
        for member in MEMBERS:
            scene.etcd.kill_member(member)

        for node in scene.nodes:
            wait_for_standby(scene, node)
            eventually("it says why", lambda: "etcdFault" in node.call("GET", "cluster"))
            scene.assert_is_silent(node)
        status, text = node.api.request("DELETE", "/v1/policies/ipv4")
        assert status == 503 and "etcd" in text
        scene.etcd.start_members()


def test_the_operator_can_have_traffic_go_on_without_etcd(scene):
    for node in scene.nodes:
        node.config["cluster"]["onOutage"] = "continue"
        assert node.process.stop() == 0

    def outlasts_the_lease():
        """False if the node was starved of time for so long that it had to stand by."""
        scene.etcd.start_members()
        scene.start()
        node, stream = scene.holder(), scene.streams[0]
        for member in MEMBERS:
            scene.etcd.kill_member(member)
        # They are sent 20 ms apart or more, so this one comes after the lease's three seconds.
        late = len(stream.sent_at) + 200
        eventually("one or the other", lambda: max(stream.received) > late or GROUP not in node.serving())
        return max(stream.received) > late

    scene.start()
    with scene.traffic():
        assert any(outlasts_the_lease() for _ in range(5))

        # Where only the node has lost etcd, it gives way to the other's announcements.
        scene.etcd.start_members()
        scene.start()
        node = scene.holder()
        node.reach_etcd(False)
        scene.holder(scene.others(node))
        wait_for_standby(scene, node)


def ids_of(node):
    return [policy["id"] for policy in node.call("GET", "policies?limit=10000")["items"]]

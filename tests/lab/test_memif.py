"""Ports in shared memory."""

import os
import signal
import socket

import pytest

from bench.soak.streams import Streams
from lab.load.chain import Chain
from lab.waiting import wait_until


def test_the_dataplane_outlives_a_peer_that_goes_away_under_load(lab):
    """Left to itself, DPDK unmaps the rings while a worker reads them."""
    chain = Chain(lab, tunnels=1)
    chain.west.gateway.config["dataplane"]["idleSleepMicroseconds"] = 0
    chain.start()
    dataplane, streams = chain.west.gateway.dataplane_ids(), Streams(chain)

    for _ in range(6):
        streams.offer(20e6, 0.01)
        streams.cut(chain.west)
        streams.mend(chain.west)
    before = streams.settle()
    streams.offer(10_000, 0.1, holds_back=True)

    after = streams.settle().since(before)
    assert after.offered == after.delivered == 2000
    assert chain.west.gateway.dataplane_ids() == dataplane
    chain.wait_for_buffers()


def test_a_new_dataplane_takes_over_the_socket_of_one_that_was_killed(lab):
    west = Chain(lab, tunnels=1).west
    west.gateway.start()
    [killed] = west.gateway.dataplane_ids()

    os.kill(killed, signal.SIGKILL)

    wait_until("it is missed", lambda: "starting it again" in west.gateway.process.output())
    west.gateway.wait_until_healthy()
    assert west.api.get("counters")["dataplane"]["processId"] != killed


@pytest.mark.parametrize("is_socket", [True, False], ids=["a live socket", "a file"])
def test_what_is_not_a_stale_socket_is_left_alone(lab, is_socket):
    west = Chain(lab, tunnels=1).west
    if is_socket:
        other = west.gateway.host.open_socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        other.bind(str(west.socket))
        other.listen()
    else:
        west.socket.write_text("notes")
    before = west.socket.stat().st_ino

    process = west.gateway.launch()

    assert process.wait() == 1 and "Address already in use" in process.output()
    assert west.socket.stat().st_ino == before

"""Ports in shared memory."""

from bench.soak.streams import Streams
from lab.load.chain import Chain


def test_the_dataplane_outlives_a_peer_that_goes_away_under_load(lab):
    """Left to itself, DPDK unmaps the rings while a worker reads them."""
    chain = Chain(lab, tunnels=1)
    chain.west.gateway.config["dataplane"]["idleSleepMicroseconds"] = 0
    chain.start()
    dataplane, streams = chain.west.gateway.dataplane_ids(), Streams(chain)

    for _ in range(10):
        streams.offer(20e6, 0.01)
        streams.cut(chain.west)
        streams.mend(chain.west)
    before = streams.settle()
    streams.offer(10_000, 0.1, holds_back=True)

    after = streams.settle().since(before)
    assert after.offered == after.delivered == 2000
    assert chain.west.gateway.dataplane_ids() == dataplane
    chain.wait_for_buffers()

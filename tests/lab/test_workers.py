"""Several workers, and more traffic than the workers can carry."""

import os
import signal

import pytest
from dissect import esp_packets
from scapy.layers.ipsec import ESP

from lab.gateway import CORES
from lab.sas import AES_GCM, Suite
from lab.traffic import Flow, NumberedTraffic, iperf
from lab.waiting import wait_until


def all_workers_share_a_backlog(gateway, flow):
    """Workers without a queue of their own help only with a backlog. Pausing the dataplane makes one on any machine."""
    [dataplane], backlog = gateway.dataplane_ids(), [bytes(1000)] * 800
    os.kill(dataplane, signal.SIGSTOP)
    for payload in backlog:
        flow.send(payload)
    os.kill(dataplane, signal.SIGCONT)

    assert [flow.receive() for _ in backlog] == backlog
    # A packet counts as encrypted where it is numbered, which over rings is always at the queue's own worker.
    sign_of_work = "busyPolls" if gateway.config["dataplane"]["spreading"] == "rings" else "encrypted"
    return all(worker[sign_of_work] for worker in gateway.api.get("counters")["workers"])


@pytest.mark.skipif(len(CORES) < 2, reason="needs two cores")
@pytest.mark.parametrize("queues, spreading", [(2, "turns"), (1, "turns"), (1, "rings")])
def test_two_workers_share_an_sa(new_pair, watch, queues, spreading):
    west, east = new_pair.west, new_pair.east
    for gateway in new_pair.gateways:
        gateway.config["dataplane"] |= {"cores": CORES[:2], "spreading": spreading}
        for port in gateway.config["ports"]:
            port["device"] += f",qpairs={queues}"
    new_pair.start()
    eastbound, _ = new_pair.connect()
    wire = watch(new_pair.wire, "west")

    # Linux picks the queue by a hash of the flow.
    with NumberedTraffic(*(Flow(west, east) for _ in range(24)), Flow(east, west)) as traffic:
        wait_until("both workers have worked", lambda: all_workers_share_a_backlog(west.gateway, Flow(west, east)))
        new_pair.add_sas()
        traffic.let_pass(1000)

    assert traffic.arrived_once_each()
    sent = [packet[ESP] for packet in esp_packets(wire, eastbound)]
    assert len({esp.seq for esp in sent}) == len({esp.data[:8] for esp in sent}) == len(sent) > 0


@pytest.mark.parametrize("suite", [AES_GCM, Suite("3des-cbc", 192, "hmac-sha1-96")], ids=str)
def test_loss_ends_with_the_overload_and_every_buffer_returns(pair, suite):
    """3DES is slow enough that one sender overloads it on any machine."""
    pair.connect(suite=suite)
    idle = [gateway.buffers_in_use() for gateway in pair.gateways]

    flood = iperf(pair.west, pair.east, 4, "--udp --bitrate 0 --length 1300 --time 2")["sum"]
    with NumberedTraffic(Flow(pair.west, pair.east), Flow(pair.east, pair.west)) as traffic:
        traffic.let_pass(1000)

    assert flood["packets"] > flood["lost_packets"]
    assert flood["lost_packets"] > 0 or suite == AES_GCM
    assert traffic.arrived_once_each()
    wait_until("all buffers are back", lambda: all(
        gateway.buffers_in_use() <= before for gateway, before in zip(pair.gateways, idle)))

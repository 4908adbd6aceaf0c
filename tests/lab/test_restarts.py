"""What survives the end of a process."""

import shutil
import signal

import pytest
from dissect import esp_packets
from scapy.layers.ipsec import ESP

from lab.sas import inbound, new_sa, outbound, protect
from lab.traffic import Flow, NumberedTraffic
from lab.waiting import wait_until


def test_no_iv_is_used_twice_under_a_static_key(new_pair, watch):
    west, gateway = new_pair.west, new_pair.west.gateway
    sa = outbound(new_sa(west.wan[4], new_pair.wire.address[4]))
    gateway.config |= {"policies": [protect(west.networks, new_pair.east.networks)], "sas": [sa],
                       "neighbors": [{"address": new_pair.wire.address[4], "mac": new_pair.wire.mac}]}
    wire, flow = watch(new_pair.wire, "west"), Flow(west, new_pair.east)
    saved = gateway.host.folder / "saved-state"

    def send():
        goal = len(esp_packets(wire, sa)) + 20
        for _ in range(20):
            flow.send(b"the same every time")
        wait_until("they are sent", lambda: len(esp_packets(wire, sa)) == goal)

    gateway.start()
    send()

    gateway.api.delete("sas", sa)
    gateway.api.put("sas", sa)
    send()

    gateway.host.kill_all()
    shutil.copytree(gateway.state_directory, saved, ignore=shutil.ignore_patterns("*.sock"))
    gateway.start()
    send()

    gateway.host.kill_all()
    shutil.rmtree(gateway.state_directory)
    gateway.start()
    send()

    # As when a backup or a virtual machine's snapshot is restored.
    gateway.host.kill_all()
    shutil.rmtree(gateway.state_directory)
    saved.rename(gateway.state_directory)
    gateway.start()
    send()

    ivs = [packet[ESP].data[:8] for packet in esp_packets(wire, sa)]
    assert len(ivs) == len(set(ivs)) == 100


def test_forwarding_outlives_the_control_plane_and_a_new_one_attaches(new_pair):
    west, east, gateway = new_pair.west, new_pair.east, new_pair.west.gateway
    eastbound, westbound = new_sa(west.wan[4], east.wan[4]), new_sa(east.wan[4], west.wan[4])
    for site, peer, sent, received in (west, east, eastbound, westbound), (east, west, westbound, eastbound):
        site.gateway.config |= {"policies": [protect(site.networks, peer.networks)],
                                "sas": [outbound(sent), inbound(received)]}
    new_pair.start()
    [dataplane] = gateway.dataplane_ids()

    with NumberedTraffic(Flow(west, east), Flow(east, west)) as traffic:
        gateway.process.stop(signal.SIGKILL)
        traffic.let_pass()
        gateway.start()
        traffic.let_pass()

    assert traffic.arrived_once_each()
    assert gateway.dataplane_ids() == [dataplane]
    assert gateway.sa_status(eastbound)["packets"] > len(traffic.sent) / 2


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda number: number.name)
def test_a_signal_stops_both_planes(site, number):
    site.gateway.start()
    assert len(site.gateway.dataplane_ids()) == 1

    assert site.gateway.process.stop(number) == 0
    assert site.gateway.host.process_ids() == []

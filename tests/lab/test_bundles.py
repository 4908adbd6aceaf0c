"""Sealed bundles at work: a tunnel by one command at each end, and a gateway brought back from a backup."""

import json
import shutil

from dissect import packets
from scapy.layers.inet import IP
from scapy.layers.ipsec import ESP

from lab.gateway import ESP as PROGRAM
from lab.traffic import Flow, answers


def test_a_tunnel_is_one_command_at_each_end_and_outlives_a_restore(new_pair, watch):
    west, east, folder = new_pair.west, new_pair.east, new_pair.wire.lab.folder
    (folder / "password").write_text("correct horse battery staple\n")
    new_pair.start()
    wire = watch(new_pair.wire, "west")

    def esp(site, line):
        options = f"--config {site.gateway.config_file} --password-file {folder}/password --json"
        return json.loads(site.gateway.host.run(f"{PROGRAM} {line} {options}"))

    esp(west, f"connection create branch {folder}/branch.p7m --local {','.join(west.networks)} "
              f"--remote {','.join(east.networks)} --local-address {west.wan[4]} --remote-address {east.wan[4]}")
    esp(east, f"connection import {folder}/branch.p7m")
    assert answers(west.host, east.address[4]) and answers(east.host, west.address[6])

    esp(west, f"backup {folder}/west.p7m")
    flow = Flow(west, east)
    assert all(flow.carry(b"after the backup") for _ in range(20))
    west.gateway.process.stop()
    shutil.rmtree(west.gateway.state_directory)
    esp(west, f"restore {folder}/west.p7m")
    west.gateway.start()

    assert answers(west.host, east.address[4])
    sent = [packet[ESP] for packet in packets(wire, ESP) if packet[IP].src == west.wan[4]]
    assert sent[-1].seq > sent[-2].seq + 2**30
    assert len({packet.data[:8] for packet in sent}) == len(sent) > 20

"""Reading a capture with other people's parsers: Scapy where speed matters, tshark where judgement does."""

import subprocess

from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP
from scapy.layers.l2 import Ether


def packets(capture, layer=Ether):
    return [packet for packet in map(Ether, capture.frames()) if layer in packet]


def esp_packets(capture, sa):
    """Those of one SA, and not the copies that ICMP errors quote."""
    return [packet for packet in packets(capture, ESP)
            if isinstance(ip_layer(packet).payload, ESP) and packet[ESP].spi == int(sa["spi"], 16)]


def ip_layer(packet):
    return packet[IP if IP in packet else IPv6]


def tshark(capture, display_filter, *fields, preferences=()):
    """A tuple of `fields` for each frame that matches."""
    command = ["tshark", "-n", "-r", capture.save(), "-Y", display_filter, "-T", "fields"]
    command += [f"-e{field}" for field in fields] + [f"-o{preference}" for preference in preferences]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [tuple(line.split("\t")) for line in output.splitlines()]

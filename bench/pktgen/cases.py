"""The gateway's tables for a measurement, and the frames that meet them."""

import secrets
import socket
import statistics
import struct
from dataclasses import dataclass

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from lab import Json
from lab.load.frames import FCS, IMIX, ethernet, ipv4, udp
from lab.sas import inbound, new_sa, outbound, protect

# Each with the gateway's counter of it.
MODES = {"clear": "bypassed", "encrypt": "encrypted", "decrypt": "decrypted"}

# RFC 2544 9.1
SIZES = ["64", "128", "256", "512", "1024", "1280", "1518", "imix"]

SIDES = "lan", "wan"
GATEWAY_MAC = {"lan": "02:00:00:00:01:01", "wan": "02:00:00:00:02:01"}
TESTER_MAC = {"lan": "02:00:00:00:01:02", "wan": "02:00:00:00:02:02"}
GATEWAY, PEER = "198.18.1.1", "198.18.1.2"
NEAR, FAR, FAR_IN_CLEAR = "198.18.0.2", "198.19.0.2", "198.19.1.2"

# The preamble, and the gap between frames.
WIRE_OVERHEAD = 20

_INBOUND = new_sa(PEER, GATEWAY)


def configuration(devices: dict[str, str]) -> Json:
    """Pktgen repeats its ESP packets, so the inbound SA checks for no replays. The WAN's MTU leaves room for ESP."""
    return {
        "ports": [{"name": "lan", "side": "protected", "device": devices["lan"], "mac": GATEWAY_MAC["lan"],
                   "addresses": ["198.18.0.1/24"]},
                  {"name": "wan", "side": "unprotected", "device": devices["wan"], "mac": GATEWAY_MAC["wan"],
                   "addresses": [f"{GATEWAY}/24"], "mtu": 1600}],
        "routes": [{"to": "198.19.0.0/16", "via": PEER}],
        "neighbors": [{"address": NEAR, "mac": TESTER_MAC["lan"]}, {"address": PEER, "mac": TESTER_MAC["wan"]}],
        "policies": [protect([NEAR], [FAR]),
                     {"id": "clear", "local": [NEAR], "remote": [FAR_IN_CLEAR], "action": "bypass"}],
        "sas": [outbound(new_sa(GATEWAY, PEER), esn=True), inbound(_INBOUND) | {"replayWindow": 0}]}


def _sealed(packet: bytes, sequence: int) -> bytes:
    """RFC 4106."""
    key = bytes.fromhex(_INBOUND["encryption"]["key"])
    header, iv = struct.pack("!II", int(_INBOUND["spi"], 16), sequence), secrets.token_bytes(8)
    padding = bytes(range(1, 1 + -(len(packet) + 2) % 4))
    trailer = padding + bytes([len(padding), socket.IPPROTO_IPIP])
    text = AESGCM(key[:-4]).encrypt(key[-4:] + iv, packet + trailer, header)
    return ipv4(PEER, GATEWAY, socket.IPPROTO_ESP, header + iv + text)


@dataclass(frozen=True)
class Case:
    mode: str

    # Of the frame in the clear, or imix.
    size: str

    @property
    def sizes(self) -> tuple[int, ...]:
        return IMIX if self.size == "imix" else (int(self.size),)

    @property
    def way(self) -> tuple[str, str]:
        """The sides where its frames enter the gateway and leave it."""
        return ("wan", "lan") if self.mode == "decrypt" else ("lan", "wan")

    def frames(self) -> list[bytes]:
        if self.mode == "decrypt":
            packets = [_sealed(udp(FAR, NEAR, size), number) for number, size in enumerate(self.sizes, 1)]
        else:
            packets = [udp(NEAR, FAR if self.mode == "encrypt" else FAR_IN_CLEAR, size) for size in self.sizes]
        return [ethernet(TESTER_MAC[self.way[0]], GATEWAY_MAC[self.way[0]], packet) for packet in packets]

    def pcap(self) -> bytes:
        return struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 0xFFFF, 1) + b"".join(
            struct.pack("<8xII", len(frame), len(frame)) + frame for frame in self.frames())

    def sending_rate(self, megabits: int) -> float:
        """What fills the link that they enter by."""
        return megabits * 1e6 / 8 / (statistics.mean(map(len, self.frames())) + FCS + WIRE_OVERHEAD)

    def line_rate(self, megabits: int) -> float:
        """What fills the busier of the two links."""
        return Case("clear" if self.mode == "clear" else "decrypt", self.size).sending_rate(megabits)

    def gigabits(self, rate: float) -> float:
        """Of frames in the clear."""
        return rate * statistics.mean(self.sizes) * 8 / 1e9

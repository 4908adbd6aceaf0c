"""The frames that load tests send. A frame's size includes its four bytes of FCS, as in RFC 2544."""

import socket
import struct

FCS, ETHERNET = 4, 14

# 7 : 4 : 1
IMIX = 64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 64, 594


def ipv4(source: str, destination: str, protocol: int, payload: bytes, ttl: int = 64) -> bytes:
    def header(checksum: int) -> bytes:
        return struct.pack("!BxH4xBBH4s4s", 0x45, 20 + len(payload), ttl, protocol, checksum,
                           socket.inet_aton(source), socket.inet_aton(destination))

    return header(-sum(struct.unpack("!10H", header(0))) % 0xFFFF) + payload


def udp(source: str, destination: str, frame_size: int, ttl: int = 64) -> bytes:
    """The IP packet that fills such a frame. It goes to the discard port, and has no UDP checksum."""
    length = frame_size - FCS - ETHERNET - 20
    payload = (bytes(range(256)) * (length // 256 + 1))[:length - 8]
    return ipv4(source, destination, socket.IPPROTO_UDP, struct.pack("!HHH2x", 1024, 9, length) + payload, ttl)


def ethernet(source: str, destination: str, packet: bytes) -> bytes:
    return bytes.fromhex((destination + source).replace(":", "") + "0800") + packet

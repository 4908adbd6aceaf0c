"""The far end of a gateway's SAs, and the host behind it. Ciphers are python-cryptography's, headers Scapy's."""

import hmac
import os
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, aead, algorithms, modes
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6

from lab.capture import Capture
from lab.sites import FAMILIES, on_lan, on_wire, with_length
from lab.waiting import wait_until

ADDRESS, REMOTE, NETWORKS = on_wire(2), on_lan(2, 2), with_length(on_lan(2, 0))
SECRET = b"never on the wire "
ESP = 50


def ip(source, destination, protocol, payload):
    header = IPv6(src=source, dst=destination, nh=protocol) if ":" in source else IP(
        src=source, dst=destination, proto=protocol)
    return bytes(header / payload)


def datagram(source, destination, payload, ports=(1000, 2000)):
    return ip(source, destination, 17, UDP(sport=ports[0], dport=ports[1]) / payload)


def header_length(packet):
    return 20 if packet[0] >> 4 == 4 else 40


def protocol_of(packet):
    return packet[9 if packet[0] >> 4 == 4 else 6]


def forwarded(packet):
    """As a router passes it on."""
    parsed = IP(packet) if packet[0] >> 4 == 4 else IPv6(packet)
    if parsed.version == 4:
        parsed.ttl, parsed.chksum = parsed.ttl - 1, None
    else:
        parsed.hlim -= 1
    return bytes(parsed)


def run(context, data):
    return context.update(data) + context.finalize()


def xcbc(key, message):
    """RFC 3566 4."""
    derive = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    first, whole, padded = (derive.update(bytes([n]) * 16) for n in (1, 2, 3))
    mask = padded if len(message) % 16 else whole
    message += b"\x80".ljust(-len(message) % 16, b"\0") if mask is padded else b""
    last = bytes(a ^ b for a, b in zip(message[-16:], mask))
    return run(Cipher(algorithms.AES(first), modes.CBC(bytes(16))).encryptor(), message[:-16] + last)[-16:]


class Transform:
    """One SA's algorithms."""

    def __init__(self, sa):
        self.sa, self.name = sa, sa["encryption"]["algorithm"]
        self.key = bytes.fromhex(sa["encryption"].get("key", ""))
        self.block = {"aes-cbc": 16, "3des-cbc": 8, "des-cbc": 8}.get(self.name, 4)
        self.iv_length = {"aes-cbc": 16, "null": 0}.get(self.name, 8)
        if "integrity" in sa:
            self.icv_length = int(sa["integrity"]["algorithm"].replace("null", "0").split("-")[-1]) // 8
        else:
            self.icv_length = int(self.name.split("-")[-1]) if self.name.startswith(("aes-gcm", "aes-ccm")) else 16

    def seal(self, sequence, payload, next_header):
        padding = -(len(payload) + 2) % self.block
        plain = payload + bytes([*range(1, padding + 1), padding, next_header])
        return self._seal(sequence, os.urandom(self.iv_length), plain)

    def open(self, sequence, esp):
        """The payload and next header of a packet, which must be exactly what sealing them gives."""
        iv, text = esp[8:8 + self.iv_length], esp[8 + self.iv_length:len(esp) - self.icv_length]
        if self.block > 4:
            plain = run(self._cipher(iv).decryptor(), text)
        else:
            # The others are stream ciphers, and so their own inverse.
            plain = self._seal(sequence, iv, text)[8 + self.iv_length:][:len(text)]
        assert self._seal(sequence, iv, plain) == esp
        assert plain[-2 - plain[-2]:-2] == bytes(range(1, plain[-2] + 1))
        return plain[:-2 - plain[-2]], plain[-1]

    def _cipher(self, iv):
        if self.name == "aes-ctr":
            return Cipher(algorithms.AES(self.key[:-4]), modes.CTR(self.key[-4:] + iv + b"\0\0\0\1"))
        return Cipher((algorithms.AES if self.block == 16 else algorithms.TripleDES)(self.key), modes.CBC(iv))

    def _seal(self, sequence, iv, plain):
        spi, low = struct.pack("!I", int(self.sa["spi"], 16)), struct.pack("!I", sequence % 2**32)
        high = struct.pack("!I", sequence >> 32) if self.sa.get("esn") else b""
        start, associated, nonce = spi + low + iv, spi + high + low, self.key[-4:] + iv
        if self.name.startswith("aes-gcm"):
            return start + aead.AESGCM(self.key[:-4]).encrypt(nonce, plain, associated)[:len(plain) + self.icv_length]
        if self.name.startswith("aes-ccm"):
            return start + aead.AESCCM(self.key[:-3], self.icv_length).encrypt(nonce[1:], plain, associated)
        if self.name == "chacha20-poly1305":
            return start + aead.ChaCha20Poly1305(self.key[:-4]).encrypt(nonce, plain, associated)
        if self.name == "aes-gmac":
            return start + plain + aead.AESGCM(self.key[:-4]).encrypt(nonce, b"", associated + iv + plain)
        packet = start + (plain if self.name == "null" else run(self._cipher(iv).encryptor(), plain))
        return packet + self._icv(packet + high)[:self.icv_length]

    def _icv(self, message):
        name, key = self.sa["integrity"]["algorithm"], bytes.fromhex(self.sa["integrity"].get("key", ""))
        if name.startswith("hmac"):
            return hmac.digest(key, message, name.split("-")[1])
        return xcbc(key, message) if key else b""


def protect(sa, inner, sequence):
    if sa.get("mode") == "transport":
        esp = Transform(sa).seal(sequence, inner[header_length(inner):], protocol_of(inner))
    else:
        esp = Transform(sa).seal(sequence, inner, 4 if inner[0] >> 4 == 4 else 41)
    if "udp" in sa:
        return datagram(sa["source"], sa["destination"], esp, (sa["udp"]["sourcePort"], sa["udp"]["destinationPort"]))
    return ip(sa["source"], sa["destination"], ESP, esp)


def esp_of(packet):
    return packet[header_length(packet) + (0 if protocol_of(packet) == ESP else 8):]


def unprotect(sa, packet, sequence):
    """The inner packet. In transport mode, the payload alone."""
    outer = IP(packet) if packet[0] >> 4 == 4 else IPv6(packet)
    assert (outer.src, outer.dst, protocol_of(packet)) == (sa["source"], sa["destination"], 17 if "udp" in sa else ESP)
    if outer.version == 4:
        del outer.chksum
    elif "udp" in sa:
        del outer[UDP].chksum
    assert bytes(outer)[:48] == packet[:48], "a checksum is wrong"
    return Transform(sa).open(sequence, esp_of(packet))[0]


class Cable:
    """Speaks for a neighbour of one of the gateway's ports, under a MAC address that no kernel has."""

    MAC = "02:00:00:00:00:aa"

    def __init__(self, host, interface, port):
        self._capture, self._taken = Capture(host, interface), 0
        self._own, self._gateway = (bytes.fromhex(mac.replace(":", "")) for mac in (self.MAC, port["mac"]))

    def send(self, *packets):
        for packet in packets:
            ether_type = b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"
            self._capture.inject(self._gateway + self._own + ether_type + packet)

    def waiting(self):
        """The IP packets from the gateway that have not been received yet."""
        return [frame[14:] for frame in self._capture.frames() if frame[:12] == self._own + self._gateway][self._taken:]

    def receive(self, count=1):
        wait_until(f"{count} packets have come", lambda: len(self.waiting()) >= count)
        packets = self.waiting()[:count]
        self._taken += count
        return packets

    def has_carried(self, text):
        return any(text in frame for frame in self._capture.frames())

    def close(self):
        self._capture.close()


def introduce(site):
    """Tells a gateway, before it starts, of the neighbours that cables speak for."""
    site.gateway.config |= {
        "routes": [{"to": network, "via": ADDRESS[family]} for network, family in zip(NETWORKS, FAMILIES)],
        "neighbors": [{"address": addresses[family], "mac": Cable.MAC}
                      for addresses in (ADDRESS, site.address) for family in FAMILIES],
    }

"""One gateway on each of the paths that a cipher can take, with peer.py on both of its sides."""

import contextlib

import peer
from peer import Cable

from lab.cards import SimulatedCard, StandIn
from lab.gateway import CORES
from lab.sas import AES_GCM, inbound, new_sa, outbound, protect
from lab.sites import Site, Wire
from lab.waiting import wait_until

DEVICES, NICS = ("crypto_aesni_mb", "crypto_openssl"), ("ixgbe", "iavf")
PATHS = "software", *DEVICES, *NICS, "fpga"


class Path:
    """Not yet started. The gateway has two workers if the machine has two cores."""

    def __init__(self, lab, name):
        self.name, self.site, self.card, self.engine = name, Site(Wire(lab), "west", 1), None, None
        self.gateway, self.api = self.site.gateway, self.site.api
        self.gateway.config["allowLegacyAlgorithms"] = True
        self.gateway.config["dataplane"]["cores"] = CORES[:2]
        peer.introduce(self.site)
        if name in DEVICES:
            self.gateway.config["dataplane"]["cryptoDevices"], self.engine = [name], f"cryptodev {name}"
        elif name in NICS:
            self.card, self.engine = StandIn(self.site, name), "inline wan"
        elif name == "fpga":
            self.card, self.engine = SimulatedCard(self.site), "fpga wan"

    @contextlib.contextmanager
    def in_use(self, is_shared=True):
        """Afterwards no secret has been on the wire, and no packet or drop is unaccounted for."""
        self.lan = Cable(self.site.host, "eth0", self.gateway.port("lan"))
        self.wan = Cable(self.site.wire, "west", self.gateway.port("wan"))
        self._drops = self._count_drops()
        self.api.put("policies", protect(self.site.networks, peer.NETWORKS))
        with contextlib.closing(self.lan), contextlib.closing(self.wan):
            yield self
            if is_shared:
                self.gateway.remove_all("policies", "sas")
                self.expect_drops()
            assert not self.wan.has_carried(peer.SECRET)
            assert self.lan.waiting() == self.wan.waiting() == []
        assert self.name not in NICS or self.card.count("misuses") == 0, self.gateway.process.output()

    def takes(self, suite, direction, esn=False, udp=None, outer=4):
        """Whether such an SA should run on the device."""
        gcm, key = suite.cipher.startswith("aes-gcm"), (suite.cipher, suite.key_bits)
        needs_checksum = udp and outer == 6 and direction == "out"
        lookaside = not {suite.cipher, suite.integrity} & {"aes-gmac", "null", "des-cbc", "hmac-md5-96"}
        return {
            "software": False,
            "crypto_aesni_mb": lookaside and not (suite.cipher.startswith("aes-ccm") and suite.key_bits == 192),
            "crypto_openssl": lookaside and suite.integrity != "aes-xcbc-96"
            and suite.cipher not in ("chacha20-poly1305", "aes-gcm-8", "aes-gcm-12"),
            "ixgbe": suite == AES_GCM and not esn and not udp,
            "iavf": (gcm or suite.cipher == "chacha20-poly1305") and not needs_checksum
            and not (esn and (udp or direction == "in")),
            "fpga": key in (("aes-gcm-16", 128), ("aes-gcm-16", 256)) and not needs_checksum,
        }[self.name]

    def is_on_device(self, sa):
        status = self.gateway.sa_status(sa)
        assert bool(status.get("fallback")) == (self.engine not in (None, status["engine"])), status
        return status["engine"] == self.engine

    def connect(self, outer=4, suite=AES_GCM, receiving=None, **fields):
        """Adds an outbound and an inbound SA, and checks where each runs."""
        ends = self.site.wan[outer], peer.ADDRESS[outer]
        if fields.get("mode") == "transport":
            ends = self.site.address[outer], peer.REMOTE[outer]
        sas = outbound(new_sa(*ends, suite, **fields)), inbound(new_sa(*ends[::-1], suite, **fields, **receiving or {}))
        for sa in sas:
            self.api.put("sas", sa)
            expected = self.takes(suite, sa["direction"], fields.get("esn"), fields.get("udp"), outer)
            assert self.is_on_device(sa) == expected, (str(suite), self.gateway.sa_status(sa))
        return sas

    def request(self, family=4, payload=peer.SECRET):
        return peer.datagram(self.site.address[family], peer.REMOTE[family], payload)

    def response(self, family=4, payload=peer.SECRET):
        return peer.datagram(peer.REMOTE[family], self.site.address[family], payload)

    def check_out(self, sa, packets, first=1):
        self.lan.send(*packets)
        self.expect_out(sa, packets, first)

    def expect_out(self, sa, packets, first=1):
        for sequence, (packet, sent) in enumerate(zip(packets, self.wan.receive(len(packets))), first):
            expected = packet[peer.header_length(packet):] if sa.get("mode") == "transport" else peer.forwarded(packet)
            assert peer.unprotect(sa, sent, sequence) == expected

    def check_in(self, sa, packets, first=1):
        self.wan.send(*[peer.protect(sa, packet, sequence) for sequence, packet in enumerate(packets, first)])
        assert self.lan.receive(len(packets)) == [peer.forwarded(packet) for packet in packets]

    def expect_complaint(self, line):
        wait_until(f"the gateway says: {line}", lambda: f"esp: {line}" in self.gateway.process.output())

    def expect_drops(self, **counts):
        """Waits for these drops since the last call, and allows no others."""
        def new():
            return {reason: count - self._drops[reason] for reason, count in self._count_drops().items()
                    if count != self._drops[reason]}

        wait_until(f"{counts} are counted", lambda: sum(new().values()) >= sum(counts.values()))
        assert new() == counts
        self._drops = self._count_drops()

    def _count_drops(self):
        """Without those that the kernels' own chatter causes."""
        return {reason.replace("-", "_"): count for reason, count in self.api.get("counters")["drops"].items()
                if reason not in ("not-for-us", "martian")}

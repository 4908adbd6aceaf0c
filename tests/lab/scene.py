"""A cluster with a tunnel for each IP version, watched on the wire for as long as it lasts."""

import contextlib

from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6ND_NS, IPv6
from scapy.layers.l2 import ARP, Ether

from lab.capture import Capture
from lab.cluster.nodes import Cluster, eventually
from lab.cluster.streams import Stream, Witness
from lab.sites import FAMILIES
from lab.traffic import answers

# No test cuts the power, and a busy disk would make etcd hold elections.
NO_FSYNC = "--unsafe-no-fsync"
HOST_MAC = "02:00:00:00:01:fe"


def ping_until_answered(host, address):
    eventually(f"{address} answers", lambda: host.attempt(f"ping -n -c 1 -W 1 {address}").returncode == 0)


class Scene(Cluster):
    def __init__(self, lab, names, **settings):
        super().__init__(lab, names, NO_FSYNC, **settings)
        self.witness = Witness(self)

    def set_up(self):
        self.form()
        self.there, self.back = self.connect(4)
        self.extended, _ = self.connect(6, esn=True)
        return self

    @contextlib.contextmanager
    def traffic(self):
        """Numbered datagrams both ways on both tunnels. They must flow before and after, with nothing used twice."""
        with contextlib.ExitStack() as stack:
            self.streams = [stack.enter_context(Stream(self, family, eastbound, 50))
                            for family in FAMILIES for eastbound in (True, False)]
            self.let_pass()
            yield
            self.let_pass()
        assert [stream.duplicates() for stream in self.streams] == [0] * 4
        self.assert_nothing_repeats()

    def let_pass(self):
        for stream in self.streams:
            stream.let_pass(2)

    def ping_across(self):
        """Afterwards no packet is in flight."""
        ping_until_answered(self.host, self.east.address[4])
        assert answers(self.host, self.east.address[4])

    def assert_nothing_repeats(self):
        assert self.witness.sent() and self.witness.repeats() == (0, 0)
        # RFC 4303 A2: under ESN, a replaced node's late packet is taken for one far ahead, and so fails its check.
        failed = self.east.gateway.drops("integrity")
        assert failed == 0 or failed <= self.witness.late(self.extended["spi"])

    def assert_is_silent(self, node):
        """Whatever is sent to its own MAC addresses, it uses neither the group's SAs nor its addresses."""
        mac, old = node.port("lan")["mac"], self.witness.westbound(self.back["spi"])[-20:]
        # Ping takes the same way as the frames before it, so its answer shows that they have been dealt with.
        ping_until_answered(self.host, node.lan[4])
        with contextlib.closing(Capture(self.host, f"to-{node.name}")) as lan:
            sent = len(self.witness.sent_by(node.name))
            self.witness.replay(old, node.name)
            for packet in (IP(src=self.address[4], dst=self.east.address[4]) / UDP(dport=9),
                           ARP(hwsrc=HOST_MAC, psrc=self.address[4], pdst=self.lan[4]),
                           IPv6(src=self.address[6], dst=self.lan[6]) / ICMPv6ND_NS(tgt=self.lan[6])):
                lan.inject(bytes(Ether(src=HOST_MAC, dst=mac) / packet))
            ping_until_answered(self.wire, node.wan[4])
            ping_until_answered(self.host, node.lan[4])
            spoken = [Ether(frame) for frame in lan.frames() if frame[6:12] == node.mac("lan")]
        assert old and spoken and len(self.witness.sent_by(node.name)) == sent
        assert not [frame for frame in spoken if UDP in frame or (ARP in frame and frame[ARP].psrc == self.lan[4])
                    or (ICMPv6ND_NA in frame and frame[ICMPv6ND_NA].tgt == self.lan[6])
                    or (IP in frame and frame[IP].src == self.east.address[4])]

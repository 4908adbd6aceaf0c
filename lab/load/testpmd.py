"""DPDK's testpmd at the ends of a chain: one sends as fast as it can, and the other counts."""

from collections import Counter

from lab.gateway import CORES
from lab.hosts import Host, Lab
from lab.load.chain import Chain, End, memif
from lab.load.console import Console
from lab.load.frames import FCS
from lab.load.ledger import Ledger, settle

# For a DPDK program that needs no NIC or huge pages, and leaves no files behind.
WITHOUT_HARDWARE = ["--no-huge", "--no-pci", "--no-shconf", "--no-telemetry"]


def _start(lab: Lab, name: str, end: End, *options: str) -> Console:
    core = CORES[(end.number + 2) % len(CORES)]
    return Console(Host(lab, name), f"testpmd ({name})", [
        "dpdk-testpmd", f"--lcores=0@{core},1@{core}", *WITHOUT_HARDWARE, "-m128",
        "--vdev", memif(0, "client", end.socket), "--", "--interactive", "--total-num-mbufs=4096", "--no-mlockall",
        "--port-topology=loop", "--no-flush-rx", *options])


class Flood:
    """From west to east, through the first tunnel."""

    def __init__(self, lab: Lab, chain: Chain, frame_size: int) -> None:
        self._chain, west, east = chain, chain.west, chain.east
        self._source = _start(lab, "source", west, "--forward-mode=txonly", f"--txpkts={frame_size - FCS}",
                              f"--eth-peer=0,{west.mac}", f"--tx-ip={west.address(0)},{east.address(0)}")
        self._sink = _start(lab, "sink", east, "--forward-mode=rxonly")
        for console, end in (self._source, west), (self._sink, east):
            console.expect("testpmd> ")
            end.wait_for_link("lan")

    def start(self) -> None:
        for console in self._sink, self._source:
            console.ask("start", "packet forwarding - ports=1")

    def delivered(self) -> int:
        return int(self._sink.ask("show port stats 0", r"RX-packets: (\d+)\s")[1])

    def stop(self) -> Ledger:
        refused, offered = map(int, self._source.ask("stop", r"TX-dropped: (\d+) +TX-total: (\d+)\s").groups())
        lost = Counter({"generator: no room in the ring": refused})
        return settle(lambda: Ledger(offered, self.delivered(), lost + self._chain.losses()))

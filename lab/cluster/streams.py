"""Traffic that goes on through an outage, and what the wire shows of it."""

import contextlib
import select
import struct
import threading
import time
from collections import Counter
from dataclasses import dataclass

from lab.capture import Capture
from lab.cluster.nodes import Cluster, eventually
from lab.traffic import datagram_socket

_ESP = 50


class Stream:
    """Numbered datagrams at a steady rate, from the cluster's host to the east one or back."""

    _LONGEST_SECONDS = 600

    def __init__(self, cluster: Cluster, family: int, eastbound: bool, per_second: int = 100) -> None:
        ends = [datagram_socket(cluster.host, cluster.address[family]),
                datagram_socket(cluster.east.host, cluster.east.address[family])]
        self._sender, self._receiver = ends if eastbound else ends[::-1]
        self._sender.setblocking(False)
        self._period = 1 / per_second
        self._ending, self.paused = threading.Event(), False
        self._thread = threading.Thread(target=self._run)
        self.sent_at: list[float] = []
        self.received: list[int] = []

    def __enter__(self) -> "Stream":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()

    def let_pass(self, count: int = 5) -> None:
        """Waits until so many that are sent from now on have arrived."""
        first, seen = len(self.sent_at), len(self.received)
        eventually(f"{count} more datagrams have arrived",
                   lambda: sum(number >= first for number in self.received[seen:]) >= count)

    def duplicates(self) -> int:
        received = list(self.received)
        return len(received) - len(set(received))

    def gap(self, first: int) -> tuple[int, float]:
        """From a number on: how many were lost, and the longest time in seconds over which all that was sent was."""
        arrived = sorted({first - 1, *(number for number in self.received if number >= first)})
        runs = [(before, after) for before, after in zip(arrived, arrived[1:]) if after > before + 1]
        return (sum(after - before - 1 for before, after in runs),
                max((self.sent_at[after] - self.sent_at[before] for before, after in runs), default=0.0))

    def _run(self) -> None:
        due = start = time.monotonic()
        while not self._ending.is_set() and (now := time.monotonic()) < start + self._LONGEST_SECONDS:
            if now >= due:
                due = max(due + self._period, now)
                self._send(now)
            while select.select([self._receiver], [], [], max(0, due - time.monotonic()))[0]:
                self.received.append(int(self._receiver.recv(64)))

    def _send(self, now: float) -> None:
        if self.paused:
            return
        self.sent_at.append(now)
        # The host may have no router at this moment.
        with contextlib.suppress(OSError):
            self._sender.sendto(b"%09d" % (len(self.sent_at) - 1), self._receiver.getsockname())


@dataclass(frozen=True)
class EspPacket:
    """With an IV of 8 bytes."""

    spi: int
    sequence: int
    iv: bytes
    frame: bytes

    @staticmethod
    def parse(frame: bytes) -> "EspPacket | None":
        at = {b"\x08\x00": (23, 34), b"\x86\xdd": (20, 54)}.get(frame[12:14])
        if at is None or frame[at[0]] != _ESP:
            return None
        spi, sequence, iv = struct.unpack_from("!II8s", frame, at[1])
        return EspPacket(spi, sequence, iv, frame)


class Witness:
    """Sees every frame at each node's unprotected port, from the moment that it is made."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._captures = {node.name: Capture(cluster.wire, f"to-{node.name}") for node in cluster.nodes}
        self._east = Capture(cluster.wire, "east")

    def close(self) -> None:
        for capture in *self._captures.values(), self._east:
            capture.close()

    def frames_from(self, name: str) -> list[bytes]:
        [mac] = [node.mac("wan") for node in self._cluster.nodes if node.name == name]
        return [frame for frame in self._captures[name].frames() if frame[6:12] == mac]

    def sent_by(self, name: str) -> list[EspPacket]:
        return [packet for frame in self.frames_from(name) if (packet := EspPacket.parse(frame))]

    def sent(self) -> list[EspPacket]:
        return [packet for name in self._captures for packet in self.sent_by(name)]

    def repeats(self) -> tuple[int, int]:
        """How many sequence numbers of an SA, and how many IVs of any, the nodes have used more than once."""
        sent = self.sent()
        numbers, ivs = Counter((each.spi, each.sequence) for each in sent), Counter(each.iv for each in sent)
        return len(sent) - len(numbers), len(sent) - len(ivs)

    def late(self, spi: str) -> int:
        """How many packets of an SA have reached the east gateway after one with a higher number."""
        count = highest = 0
        for frame in self._east.frames():
            if (packet := EspPacket.parse(frame)) and packet.spi == int(spi, 16):
                count += packet.sequence < highest
                highest = max(highest, packet.sequence)
        return count

    def westbound(self, spi: str) -> list[bytes]:
        """What the east gateway has sent on an SA."""
        return [frame for frame in self._east.frames()
                if (packet := EspPacket.parse(frame)) and packet.spi == int(spi, 16)]

    def replay(self, frames: list[bytes], name: str) -> None:
        """Sends them to one node, whichever they were for."""
        [mac] = [node.mac("wan") for node in self._cluster.nodes if node.name == name]
        for frame in frames:
            self._captures[name].inject(mac + frame[6:])

"""Numbered IMIX frames through every tunnel of a chain, both ways."""

import operator
import time
from collections import Counter

from lab import LabError
from lab.load.chain import Chain, End
from lab.load.frames import IMIX, ethernet, udp
from lab.load.ledger import Ledger, settle
from lab.load.memif import NUMBER_AT, SLOTS, Link

# With the headers of ESP, the largest still fits an MTU of 1,500.
SIZES = [min(size, 1464) for size in IMIX]

# Seconds between bursts. The gateways sleep too for most of this.
PAUSE = 0.02


class Stream:
    """What enters at one end and should leave at the other."""

    def __init__(self, near: End, far: End, tunnels: int) -> None:
        def packet(slot: int, ttl: int) -> bytes:
            tunnel = slot // len(SIZES) % tunnels
            return udp(near.address(tunnel), far.address(tunnel), SIZES[slot % len(SIZES)], ttl)

        self.frames = [ethernet(near.host_mac, near.mac, packet(slot, 64)) for slot in range(SLOTS)]
        self._expected = [ethernet(far.mac, far.host_mac, packet(slot, 62)) for slot in range(SLOTS)]
        self.offered = self.delivered = 0
        self._newest = -1

    def take(self, numbers: list[int], sample: bytes) -> None:
        if not numbers:
            return
        if not all(map(operator.lt, [self._newest, *numbers], numbers)):
            raise LabError(f"a frame came twice or out of order, after number {self._newest}")
        self._newest = numbers[-1]
        expected = self._expected[self._newest % SLOTS]
        if sample != expected[:NUMBER_AT] + self._newest.to_bytes(8, "little") + expected[NUMBER_AT + 8:]:
            raise LabError(f"frame {self._newest} was changed on its way: {sample.hex()}")
        self.delivered += len(numbers)


class Streams:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._streams = {near: Stream(near, far, chain.tunnels) for near, far in chain.ways}
        self._links = {end: Link(end.socket, self._streams[end].frames, 0) for end in chain.ends}
        self._lost: Counter[str] = Counter()

    def offer(self, rate: float, seconds: float, holds_back: bool = False) -> None:
        """So many frames a second each way, whether or not there is room.

        If it holds back, it never has more under way than one ring takes. A machine that stalls then lowers the rate,
        and any loss is the gateways' doing.
        """
        missing = {end: stream.offered - stream.delivered for end, stream in self._streams.items()}
        start, elapsed, due = time.monotonic(), 0.0, 0
        while elapsed < seconds:
            time.sleep(min(PAUSE, SLOTS / 2 / rate))
            self._receive()
            elapsed = time.monotonic() - start
            burst = round(rate * min(elapsed, seconds)) - due
            due += burst
            for end, stream in self._streams.items():
                under_way = stream.offered - stream.delivered - missing[end]
                count = min(burst, SLOTS - under_way) if holds_back else burst
                stream.offered += count
                self._lost["generator: no room in the ring"] += count - self._links[end].send(count)

    def cut(self, end: End) -> None:
        self._links[end].cut()
        end.wait_for_link("lan", is_up=False)

    def mend(self, end: End) -> None:
        old = self._links[end]
        # A frame's number tells its slot, so the new ring starts at a multiple of its size.
        new = Link(end.socket, self._streams[end].frames, (old.next_number // SLOTS + 1) * SLOTS)
        self._receive()
        self._lost["generator: in the ring of a cut link"] += old.waiting
        self._links[end] = new
        end.wait_for_link("lan")

    def settle(self) -> Ledger:
        def read() -> Ledger:
            self._receive()
            streams = self._streams.values()
            return Ledger(sum(stream.offered for stream in streams), sum(stream.delivered for stream in streams),
                          self._lost + self._chain.losses())

        return settle(read)

    def _receive(self) -> None:
        for near, far in self._chain.ways:
            self._streams[near].take(*self._links[far].receive())

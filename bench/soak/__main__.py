"""Runs two gateways through rekeying, overloads and link flaps. Fails if a packet, a buffer or memory goes missing."""

import argparse
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from bench.arguments import positive
from bench.running import run_in_lab
from bench.soak.footprint import footprints
from bench.soak.streams import Streams
from lab import LabError
from lab.hosts import Lab
from lab.load.chain import Chain
from lab.load.ledger import Ledger

ROUNDS, TUNNELS, REKEY_SECONDS = 3, 50, 2

# Frames a second each way: far more than one core can carry.
OVERLOAD = 20e6

# In a shorter run the control plane is still compiling its code and sizing its heap.
MINUTES_TO_JUDGE_MEMORY = 15


class Soak:
    def __init__(self, chain: Chain, rate: float) -> None:
        self.chain, self.rate = chain, rate
        self.streams, self.footprints = Streams(chain), footprints(chain)
        self.ledger, self.round = Ledger(), 0
        self.allocated_at_start = self.managed("managedBytesAllocated")

    def run(self, seconds: float) -> None:
        print(f"{'round':<7}{'phase':<10}{'seconds':>8}{'offered':>16}{'delivered':>16}{'lost':>16}{'cores':>7}")
        done = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            rekeying = pool.submit(self.keep_rekeying, done)
            try:
                length = seconds / ROUNDS
                upset = min(30, length / 20)
                steady = (length - 2 * upset) / 3
                for self.round in range(ROUNDS):
                    for phase in self.steady, self.overload, self.steady, self.flap, self.steady:
                        self.go_through(phase, steady if phase == self.steady else upset)
                        if rekeying.done():
                            rekeying.result()
            finally:
                done.set()
            rekeying.result()

    def keep_rekeying(self, done: threading.Event) -> None:
        while not done.is_set():
            self.chain.rekey()
            self.sample()
            done.wait(REKEY_SECONDS)

    def go_through(self, phase: Callable[[float], None], seconds: float) -> None:
        start, cpu = time.monotonic(), self.cpu_seconds()
        phase(seconds)
        before, self.ledger = self.ledger, self.streams.settle()
        self.chain.wait_for_buffers()
        self.sample()
        part, took = self.ledger.since(before), time.monotonic() - start
        print(f"{self.round + 1:<7}{phase.__name__:<10}{took:8.1f}{part.offered:16,}{part.delivered:16,}"
              f"{part.lost.total():16,}{(self.cpu_seconds() - cpu) / took:7.2f}", flush=True)
        if phase == self.steady and part.lost:
            raise LabError(f"packets were lost with no overload and all links up\n{part}")
        if not part.delivered and phase != self.flap:
            raise LabError(f"nothing got through\n{part}")

    def steady(self, seconds: float) -> None:
        self.streams.offer(self.rate, seconds, holds_back=True)

    def overload(self, seconds: float) -> None:
        self.streams.offer(OVERLOAD, seconds)

    def flap(self, seconds: float) -> None:
        """Cuts a link while a full ring keeps its gateway's worker in the driver."""
        end = self.chain.ends[self.round % 2]
        self.streams.offer(OVERLOAD, 0.01)
        self.streams.cut(end)
        self.streams.offer(self.rate, seconds)
        self.streams.mend(end)

    def sample(self) -> None:
        for footprint in self.footprints:
            footprint.sample(self.round)

    def cpu_seconds(self) -> float:
        return time.process_time() + sum(footprint.cpu_seconds() for footprint in self.footprints)

    def managed(self, counter: str) -> int:
        return sum(end.api.get("counters")["dataplane"][counter] for end in self.chain.ends)

    def conclude(self, judges_memory: bool) -> None:
        allocated = self.managed("managedBytesAllocated") - self.allocated_at_start
        print(f"\n{self.ledger}\n\nThe peak of each round:", *self.footprints, sep="\n")
        collections = self.managed("collections")
        print(f"\n{self.chain.rekeys:,} rekeyings made {self.chain.rekeys * TUNNELS * 2:,} SAs.\n"
              f"The dataplanes allocated {allocated:,} managed bytes, and collected {collections} times.")
        if allocated:
            raise LabError("a dataplane allocated managed memory")
        if judges_memory and (growing := [footprint.name for footprint in self.footprints if not footprint.is_flat()]):
            raise LabError(f"still growing in the last round: {', '.join(growing)}")
        print("Every packet is accounted for, and every buffer is back. "
              + ("Memory is flat." if judges_memory else f"To judge memory takes {MINUTES_TO_JUDGE_MEMORY} minutes."))


def main() -> int:
    parser = argparse.ArgumentParser(prog="./build.sh bench soak", description=__doc__)
    parser.add_argument("--minutes", type=positive, default=30, help="the length of the run (30)")
    parser.add_argument("--rate", type=positive, default=40_000, help="frames a second each way, when steady (40000)")
    options = parser.parse_args()

    def measure(lab: Lab) -> None:
        chain = Chain(lab, TUNNELS)
        chain.start()
        soak = Soak(chain, options.rate)
        soak.run(options.minutes * 60)
        soak.conclude(judges_memory=options.minutes >= MINUTES_TO_JUDGE_MEMORY)

    return run_in_lab(measure)


if __name__ == "__main__":
    sys.exit(main())

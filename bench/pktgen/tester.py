"""A gateway with Pktgen on both of its ports."""

import contextlib
import os
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bench.pktgen.cases import MODES, SIDES, Case, configuration
from bench.pktgen.search import Outcome, Trial, search
from lab import ARTIFACTS, Json, LabError
from lab.gateway import Gateway
from lab.hosts import Host, Lab
from lab.load.chain import memif
from lab.load.console import Console
from lab.load.testpmd import WITHOUT_HARDWARE
from lab.waiting import wait_until

HERE = Path(__file__).resolve().parent

# The generator may take this much longer than the trial.
GRACE = 1.01

# Seconds without a frame, after which the rest count as lost.
SILENCE = 0.1


@dataclass(frozen=True)
class Rig:
    gateway_cores: list[int]
    generator_cores: list[int]

    # PCI addresses, in the order of SIDES. Without them, the links are memif.
    gateway_ports: list[str] | None = None
    generator_ports: list[str] | None = None

    def port_number(self, side: str) -> int:
        """Pktgen's. DPDK numbers cards in the order of their addresses."""
        index = SIDES.index(side)
        return sorted(self.generator_ports).index(self.generator_ports[index]) if self.generator_ports else index

    def pktgen_arguments(self, folder: Path, case: Case) -> list[str]:
        # It needs one thread for its console, and one or two for the ports.
        console, *workers = self.generator_cores * 2 if len(self.generator_cores) == 1 else self.generator_cores
        cores = ",".join(f"{number}@{core}" for number, core in enumerate([console, *workers]))
        if self.generator_ports:
            devices = ["--in-memory", "--no-telemetry", *(f"--allow={address}" for address in self.generator_ports)]
        else:
            # The gateway receives on as many slots as a NIC gives it. Pktgen has more, so that its pauses lose nothing.
            devices = [*WITHOUT_HARDWARE, "-m4096", *(
                f"--vdev={memif(number, 'client', folder / f'{side}.memif', 10 if side == case.way[0] else 12)}"
                for number, side in enumerate(SIDES))]
        # Without -j it cuts frames to 1,518 bytes.
        return [f"--lcores={cores}", *devices, "--", "-P", "-j",
                "-m", "1.[0-1]" if len(workers) == 1 else "[1:2].[0-1]",
                "-s", "0:frames.pcap", "-s", "1:frames.pcap", "-f", str(HERE / "trials.lua")]


class Pktgen(Console):
    """With trials.lua in it."""

    def reply(self, name: str) -> int:
        found = self.expect(rf"esp: {name} (\d+)\n|build with Lua enabled")
        if found[1] is None:
            raise LabError("this pktgen was built without Lua, which the trials need")
        return int(found[1])

    def call(self, name: str, *arguments: float) -> int:
        self.tell(" ".join([name, *map(str, arguments)]))
        return self.reply(name)

    def demote_timer(self) -> None:
        """Its one unnamed thread spins to redraw the screen, and would take half of a core that it shares."""
        main = Path(f"/proc/{self.popen.pid}/task/{self.popen.pid}")
        for thread in main.parent.iterdir():
            if thread != main and (thread / "comm").read_text() == (main / "comm").read_text():
                os.sched_setscheduler(int(thread.name), os.SCHED_IDLE, os.sched_param(0))


class Tester:
    def __init__(self, lab: Lab, rig: Rig) -> None:
        self.rig, self.host = rig, Host(lab, "tester")
        self.gateway = Gateway(Host(lab, "gateway"), [], rig.gateway_cores[0])
        self.gateway.config |= configuration(dict(zip(SIDES, rig.gateway_ports or (
            memif(number, "server", self.host.folder / f"{side}.memif") for number, side in enumerate(SIDES)))))
        self.gateway.config["dataplane"]["cores"] = rig.gateway_cores
        if rig.gateway_ports:
            # A NIC's ring overflows before a sleeping worker wakes.
            self.gateway.config["dataplane"] |= {"hugePages": None, "idleSleepMicroseconds": 0}
        self.gateway.start()

    def measure(self, program: Path, case: Case, seconds: float) -> Outcome:
        with self._pktgen(program, case) as pktgen:
            speed = min(port["speedMbps"] for port in self._ports())
            if not speed:
                raise LabError("a port of the gateway does not know its speed")
            outcome = search(lambda rate: self._trial(pktgen, case, rate, rate / case.sending_rate(speed), seconds),
                             case.line_rate(speed))
            if not pktgen.call("received", self.rig.port_number(case.way[1])):
                drops = {reason: n for reason, n in self.gateway.api.get("counters")["drops"].items() if n}
                raise LabError(f"no frame came back; are the cables crossed? The gateway dropped {drops or 'none'}")
            return outcome

    @contextlib.contextmanager
    def _pktgen(self, program: Path, case: Case) -> Iterator[Pktgen]:
        """It reads a capture only as it starts."""
        (self.host.folder / "frames.pcap").write_bytes(case.pcap())
        command = [str(program), *self.rig.pktgen_arguments(self.host.folder, case)]
        if not self.rig.generator_ports:
            subprocess.run(["make", "--silent", "-C", HERE], check=True)
            command = ["env", f"LD_PRELOAD={ARTIFACTS / 'bench/mtu.so'}", *command]
            wait_until("the last links are down", lambda: not any(port["linkUp"] for port in self._ports()))
        pktgen = Pktgen(self.host, "pktgen", command)
        if (count := pktgen.reply("ports")) != len(SIDES):
            raise LabError(f"pktgen found {count} of its two ports")
        pktgen.demote_timer()
        wait_until("both links are up", lambda: all(port["linkUp"] for port in self._ports()))
        yield pktgen
        pktgen.quit()

    def _trial(self, pktgen: Pktgen, case: Case, rate: float, share: float, seconds: float) -> Trial:
        sender, receiver = map(self.rig.port_number, case.way)
        frames, before, earlier = max(1, round(rate * seconds)), self._counters(case), pktgen.call("received", receiver)
        pktgen.call("prepare", 100 * share, frames)
        start = time.monotonic()
        pktgen.call("start", sender)
        time.sleep(seconds * GRACE)
        is_done = pktgen.call("stop", sender)
        took = time.monotonic() - start

        returned, last = pktgen.call("received", receiver) - earlier, -1
        while last < returned < frames:
            time.sleep(SILENCE)
            returned, last = pktgen.call("received", receiver) - earlier, returned
        counted = {name: count - before[name] for name, count in self._counters(case).items()}
        return Trial(returned / took, bool(is_done) and min(returned, counted["handled"]) >= frames, counted["lost"],
                     counted["busyPolls"] / max(1, counted["polls"]))

    def _ports(self) -> list[Json]:
        ports: list[Json] = self.gateway.api.get("ports")["items"]
        return ports

    def _counters(self, case: Case) -> dict[str, int]:
        counters = self.gateway.api.get("counters")
        lost = sum(counters["drops"].values()) - counters["drops"]["queue-full"]
        return {"handled": counters[MODES[case.mode]], "polls": counters["polls"], "busyPolls": counters["busyPolls"],
                "lost": lost + sum(port["counters"]["missed"] for port in self._ports())}

"""What the gateways' processes hold, round by round."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from lab import LabError
from lab.load.chain import Chain

MIB = 1 << 20

# By how much the last round's peak may exceed the one before. The control plane's heap swells and shrinks.
DATAPLANE_ALLOWANCE, CONTROL_ALLOWANCE, FILE_ALLOWANCE = 1 * MIB, 8 * MIB, 8


@dataclass
class Footprint:
    name: str
    process_id: int
    allowance: int

    # The peak of each round.
    resident: list[int] = field(default_factory=list)
    files: list[int] = field(default_factory=list)

    def sample(self, round_index: int) -> None:
        folder = Path(f"/proc/{self.process_id}")
        try:
            [kibibytes] = re.findall(r"VmRSS:\s*(\d+)", (folder / "status").read_text())
            figures = int(kibibytes) * 1024, len(os.listdir(folder / "fd"))
        except (OSError, ValueError):
            raise LabError(f"{self.name} has ended") from None
        for peaks, figure in zip((self.resident, self.files), figures):
            peaks[round_index:] = [max([figure, *peaks[round_index:]])]

    def cpu_seconds(self) -> float:
        user, system = Path(f"/proc/{self.process_id}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def is_flat(self) -> bool:
        return (self.resident[-1] - self.resident[-2] <= self.allowance
                and self.files[-1] - self.files[-2] <= FILE_ALLOWANCE)

    def __str__(self) -> str:
        return (f"{self.name:<24}" + "".join(f"{peak / MIB:8.1f}" for peak in self.resident) + " MiB"
                + "".join(f"{peak:6}" for peak in self.files) + " open files")


def footprints(chain: Chain) -> list[Footprint]:
    return [footprint for end in chain.ends for footprint in (
        Footprint(f"{end.name}'s dataplane", end.api.get("counters")["dataplane"]["processId"], DATAPLANE_ALLOWANCE),
        Footprint(f"{end.name}'s control plane", end.gateway.process.popen.pid, CONTROL_ALLOWANCE))]

"""What stands in for hardware at a site. Fit one before the gateway starts."""

import ctypes
import mmap
import socket
import struct

from lab import ARTIFACTS, LabError
from lab.hosts import bring_up
from lab.sites import Site
from lab.waiting import wait_until

_MARK_BYTES = 16
_BUILT = ARTIFACTS / "standin"


class SimulatedCard:
    """The Verilated FPGA core, between the gateway and its cable."""

    def __init__(self, site: Site) -> None:
        self.site, self.socket = site, site.gateway.host.folder / "card.sock"
        box, mtu = site.gateway.host, site.wire.mtu + _MARK_BYTES
        box.ip(f"link add host mtu {mtu} type veth peer name core mtu {mtu}")
        bring_up(box, "host")
        bring_up(box, "core")
        site.gateway.port("wan").update(
            device="net_af_packet1,iface=host", offload="fpga", registers=f"unix:{self.socket}")
        self.process = box.start(
            f"{ARTIFACTS}/fpga/esp-fpga-card {self.socket} net_af_packet0,iface=core net_af_packet1,iface=wan")
        wait_until("the card is ready", self._is_ready)

    def count(self, name: str) -> int:
        """One of the core's counters: sealed, opened, failed or dropped."""
        return next(int(port["core"][name]) for port in self.site.api.get("ports")["items"] if port["name"] == "wan")

    def write(self, register: int, value: int) -> None:
        self._tell(struct.pack("<3I", ord("W"), register, value))

    def bypass_core(self, is_bypassing: bool = True) -> None:
        """Leads the port's frames round the core, while the registers answer as before."""
        self._tell(struct.pack("<2I", ord("B"), is_bypassing))

    def reset(self) -> None:
        """Wipes the core, behind its driver's back."""
        self.write(0x18, 5 << 28)

    def _tell(self, message: bytes) -> None:
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as registers:
            registers.connect(str(self.socket))
            registers.send(message)
            # A read completes after all earlier messages.
            registers.send(struct.pack("<2I", ord("R"), 0))
            registers.recv(4)

    def _is_ready(self) -> bool:
        if self.process.popen.poll() is not None:
            raise LabError(f"the simulated card has ended:\n{self.process.output()}")
        return "ready" in self.process.output()


class Panel(ctypes.Structure):
    """The twin of the one in tests/standin/nic.h."""

    _fields_ = [(name, ctypes.c_uint64) for name in (
        "is_stalled", "refuses_marks", "is_reset", "sealed", "opened", "failed", "queued", "keys", "misuses")]


class StandIn:
    """tests/standin, as the NIC "ixgbe" or "iavf", or as "slow" in front of a crypto device."""

    def __init__(self, site: Site, model: str) -> None:
        path = site.gateway.host.folder / "panel"
        path.write_bytes(bytes(ctypes.sizeof(Panel)))
        with path.open("r+b") as file:
            self.panel = Panel.from_buffer(mmap.mmap(file.fileno(), 0))
        if model != "slow":
            site.gateway.port("wan")["offload"] = "inline"
        site.gateway.environment = \
            f"env LD_PRELOAD={_BUILT}/stand-in.so STAND_IN_MODEL={model} STAND_IN_PANEL={path}"

    def count(self, name: str) -> int:
        return int(getattr(self.panel, name))

    def reset(self) -> None:
        self.panel.is_reset = 1

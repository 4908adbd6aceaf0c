"""A host is a network namespace. A lab owns some, and removes them with all that runs in them."""

import contextlib
import ctypes
import itertools
import os
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from lab import LabError
from lab.waiting import PATIENCE, wait_until

_CLONE_NEWNET = 0x40000000
_SO_RCVBUFFORCE = 33
_libc = ctypes.CDLL(None, use_errno=True)


class Lab(contextlib.ExitStack):
    def __init__(self) -> None:
        super().__init__()
        if os.geteuid() != 0:
            raise LabError("only root can make network namespaces")
        self.name = f"esp-{secrets.token_hex(3)}"
        self.folder = Path(tempfile.mkdtemp(prefix=f"{self.name}-"))
        self.callback(shutil.rmtree, self.folder)


class Process:
    """A program in the background. Both of its outputs go to `log`."""

    def __init__(self, command: list[str], log: Path) -> None:
        self.log = log
        with log.open("wb") as output:
            # In a session of its own, Ctrl-C reaches only the lab, which then ends things in order.
            self.popen = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True)

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait(self) -> int:
        return self.popen.wait(PATIENCE)

    def stop(self, number: int = signal.SIGTERM) -> int:
        self.popen.send_signal(number)
        return self.wait()


class Host:
    def __init__(self, lab: Lab, name: str) -> None:
        self.lab, self.name, self.namespace = lab, name, f"{lab.name}-{name}"
        self.folder = lab.folder / name
        self.folder.mkdir()
        self._log_numbers = itertools.count(1)
        self._processes: list[Process] = []
        lab.callback(self._remove)
        subprocess.run(["ip", "netns", "add", self.namespace], check=True)
        self.sysctl("net/ipv6/conf/default/accept_dad", 0)
        self.sysctl("net/ipv6/conf/default/router_solicitations", 0)

    def command(self, line: str) -> list[str]:
        return ["ip", "netns", "exec", self.namespace, *shlex.split(line)]

    def attempt(self, line: str, stdin: str = "") -> subprocess.CompletedProcess[str]:
        return subprocess.run(self.command(line), input=stdin, capture_output=True, text=True, timeout=3 * PATIENCE)

    def run(self, line: str, stdin: str = "") -> str:
        """The output of a command that must succeed."""
        result = self.attempt(line, stdin)
        if result.returncode != 0:
            raise LabError(f"{self.name}: exit code {result.returncode} from {line}\n{result.stdout}{result.stderr}")
        return result.stdout

    def ip(self, *lines: str) -> str:
        return self.run("ip -batch -", "\n".join(lines) + "\n")

    def start(self, line: str) -> Process:
        self._processes.append(Process(self.command(line), self.folder / f"{next(self._log_numbers)}.log"))
        return self._processes[-1]

    def sysctl(self, name: str, value: int) -> None:
        with self._entered():
            Path("/proc/sys", name).write_text(str(value))

    def open_socket(self, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """A socket of this host, with room enough that a slow reader loses nothing."""
        with self._entered():
            opened = socket.socket(family, kind, protocol)
        self.lab.callback(opened.close)
        opened.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 256 << 20)
        opened.settimeout(PATIENCE)
        return opened

    def process_ids(self) -> list[int]:
        listed = subprocess.run(["ip", "netns", "pids", self.namespace], capture_output=True, text=True).stdout
        # This process is listed too while it is inside to open a socket.
        return [int(word) for word in listed.split() if int(word) != os.getpid()]

    def kill_all(self) -> None:
        """Ends what this host started, and the children of that."""
        def none_left() -> bool:
            found = self.process_ids()
            for process_id in found:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(process_id, signal.SIGKILL)
            return not found

        for process in self._processes:
            process.stop(signal.SIGKILL)
        wait_until(f"all processes on {self.name} have ended", none_left)

    @contextlib.contextmanager
    def _entered(self) -> Iterator[None]:
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.namespace}") as here:
            try:
                _enter(here.fileno())
                yield
            finally:
                _enter(home.fileno())

    def _remove(self) -> None:
        self.kill_all()
        subprocess.run(["ip", "netns", "delete", self.namespace], capture_output=True)


def _enter(namespace: int) -> None:
    if _libc.setns(namespace, _CLONE_NEWNET) != 0:
        raise LabError(f"setns: {os.strerror(ctypes.get_errno())}")


def link(a: Host, a_name: str, b: Host, b_name: str, mtu: int = 1500) -> None:
    """A cable between two hosts."""
    a.ip(f"link add {a_name} mtu {mtu} type veth peer name {b_name} mtu {mtu} netns {b.namespace}")
    bring_up(a, a_name)
    bring_up(b, b_name)
    for host, name in (a, a_name), (b, b_name):
        wait_until(f"{name} on {host.name} is up", lambda: "state UP" in host.ip(f"link show {name}"))


def bring_up(host: Host, interface: str) -> None:
    # With offloads Linux leaves checksums and segmenting to a NIC that is not there, and a gateway would see that.
    host.run(f"ethtool -K {interface} tx off tso off gso off gro off")
    host.ip(f"link set {interface} up")

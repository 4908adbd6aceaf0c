"""Traffic between hosts of the lab, all of it bounded in count or time."""

import json
import select
import socket
import threading
import time

from lab import Json
from lab.hosts import Host
from lab.sites import Site
from lab.waiting import PATIENCE, wait_until


def family_of(address: str) -> int:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def ping(host: Host, address: str, options: str = "") -> str:
    """What ping says of a single request, answered or not."""
    result = host.attempt(f"ping -n -c 1 -W {PATIENCE:.0f} {options} {address}")
    return result.stdout + result.stderr


def answers(host: Host, address: str, options: str = "") -> bool:
    return " 1 received" in ping(host, address, options)


def iperf(client: Site, server: Site, family: int, options: str) -> Json:
    """The totals of iperf3's report."""
    listener = server.host.start("iperf3 --server --one-off --forceflush")
    wait_until("iperf3 listens", lambda: "listening" in listener.output())
    totals: Json = json.loads(client.host.run(f"iperf3 --client {server.address[family]} --json {options}"))["end"]
    listener.wait()
    return totals


def datagram_socket(host: Host, address: str, port: int = 0) -> socket.socket:
    opened = host.open_socket(family_of(address), socket.SOCK_DGRAM)
    opened.bind((address, port))
    return opened


def waiting_datagrams(receiver: socket.socket) -> list[bytes]:
    found = []
    while select.select([receiver], [], [], 0)[0]:
        found.append(receiver.recv(65535))
    return found


class Flow:
    """UDP from the host of one site to that of another."""

    def __init__(self, source: Site, destination: Site, family: int = 4) -> None:
        self.sender = datagram_socket(source.host, source.address[family])
        self.receiver = datagram_socket(destination.host, destination.address[family])

    def send(self, payload: bytes) -> None:
        self.sender.sendto(payload, self.receiver.getsockname())

    def receive(self) -> bytes:
        return self.receiver.recv(65535)

    def carry(self, payload: bytes) -> bytes:
        """What arrives when this is sent."""
        self.send(payload)
        return self.receive()


class NumberedTraffic:
    """Keeps numbered datagrams in flight on each flow for as long as a `with` block lasts.

    It sends more only as earlier ones arrive. So a busy machine slows it, but overflows no queue, and any loss is the
    gateway's.
    """

    MARK = b"numbered datagram "
    _IN_FLIGHT = 8
    _LONGEST_SECONDS = 120

    def __init__(self, *flows: Flow) -> None:
        self.sent: list[bytes] = []
        self.received: list[bytes] = []
        self._flows = flows
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> "NumberedTraffic":
        # Neighbours are found first: a gateway holds only a few packets while it asks.
        for flow in self._flows:
            flow.carry(b"first")
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()
        for flow in self._flows:
            self.received += waiting_datagrams(flow.receiver)

    def let_pass(self, count: int = 200) -> None:
        goal = len(self.received) + count
        wait_until(f"{count} more datagrams have arrived", lambda: len(self.received) >= goal)

    def arrived_once_each(self) -> bool:
        return bool(self.sent) and sorted(self.received) == self.sent

    def _run(self) -> None:
        deadline = time.monotonic() + self._LONGEST_SECONDS
        burst = self._flows * self._IN_FLIGHT
        while not self._ending.is_set() and time.monotonic() < deadline:
            for flow in burst:
                self.sent.append(self.MARK + b"%09d" % len(self.sent))
                flow.send(self.sent[-1])
            try:
                for flow in burst:
                    self.received.append(flow.receive())
            except TimeoutError:
                return

"""Looks for plain text of the tunnel's selectors, in both directions."""

import contextlib
import threading
import time

from lab.capture import Capture
from lab.ike.sites import IkePair, Peer
from lab.traffic import datagram_socket, waiting_datagrams
from lab.waiting import wait_until


class LeakWatch:
    """Sends marked datagrams for as long as a `with` block lasts, about one a millisecond each way.

    The west's host sends to the peer's, and the wire must never see the mark. The wire sends in the clear from the
    address of the peer's host, and the west's host must never get that.
    """

    _MARK = b"for the tunnel alone"
    _PAUSE_SECONDS, _LONGEST_SECONDS = 0.001, 300

    def __init__(self, ike: IkePair) -> None:
        ike.wire.ip(f"address replace {Peer.address[4]} dev lo", f"route replace {ike.west.networks[0]} via 198.18.1.1")
        self._host = datagram_socket(ike.west.host, ike.west.address[4])
        self._stranger = datagram_socket(ike.wire, Peer.address[4])
        self._wire = Capture(ike.wire, "west")
        self._seen = self._sent = self._left = self._entered = 0
        self._lock, self._ending = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self) -> "LeakWatch":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()
        self._host.close()
        self._stranger.close()
        self._wire.close()

    def leaks(self) -> tuple[int, int]:
        """How many have left in the clear and how many have entered so, after 100 more are sent each way."""
        goal = self._sent + 100
        wait_until("more datagrams are sent", lambda: self._sent >= goal)
        self._look()
        return self._left, self._entered

    def _look(self) -> None:
        with self._lock:
            frames = self._wire.frames()
            self._left += sum(self._MARK in frame for frame in frames[self._seen:])
            self._entered += len(waiting_datagrams(self._host))
            self._seen = len(frames)

    def _run(self) -> None:
        deadline = time.monotonic() + self._LONGEST_SECONDS
        while not self._ending.wait(self._PAUSE_SECONDS) and time.monotonic() < deadline:
            # A sender has no neighbour while the gateway is down.
            with contextlib.suppress(OSError):
                self._host.sendto(self._MARK, self._stranger.getsockname())
            with contextlib.suppress(OSError):
                self._stranger.sendto(b"from a stranger", self._host.getsockname())
            self._sent += 1
            if self._sent % 10 == 0:
                self._look()

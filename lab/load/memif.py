"""The client's end of a memif link, protocol 2.0.

The client owns the rings and their buffers. So frames are laid out once, and to send one is to write its number and
move an index, which lets Python offer millions a second and sleep in between.
"""

import mmap
import os
import socket
import struct
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

from lab import LabError
from lab.load.chain import RING_BITS
from lab.waiting import PATIENCE

SLOTS = 1 << RING_BITS

# Where a frame bears its 64-bit number: the first aligned place after the UDP header.
NUMBER_AT = 48

_BUFFER, _DESCRIPTOR, _RING_HEADER, _MESSAGE = 2048, 16, 128, 128
_RING_BYTES = _RING_HEADER + SLOTS * (_DESCRIPTOR + _BUFFER)
_COOKIE, _NO_INTERRUPTS, _VERSION = 0x3E31F20, 1, 0x200
_ACK, _HELLO, _INIT, _ADD_REGION, _ADD_RING, _CONNECT, _CONNECTED = range(1, 8)

# In 16-bit words from the ring's start.
_HEAD, _TAIL = 3, 32


class _Ring:
    def __init__(self, region: mmap.mmap, start: int, lengths: Sequence[int]) -> None:
        self.start, buffers = start, start + _RING_HEADER + SLOTS * _DESCRIPTOR
        struct.pack_into("<IH", region, start, _COOKIE, _NO_INTERRUPTS)
        region[start + _RING_HEADER:buffers] = b"".join(
            struct.pack("<4xII4x", length, buffers + slot * _BUFFER) for slot, length in enumerate(lengths))
        whole = memoryview(region)
        self.indexes = whole[start:start + _RING_HEADER].cast("H")
        self.lengths = whole[start + _RING_HEADER:buffers].cast("I")[1::_DESCRIPTOR // 4]
        self.buffers = whole[buffers:start + _RING_BYTES]
        self.numbers = self.buffers.cast("Q")[NUMBER_AT // 8::_BUFFER // 8]

    def frame(self, slot: int) -> memoryview:
        return self.buffers[slot * _BUFFER:][:self.lengths[slot]]


def _runs(first: int, count: int) -> Iterator[slice]:
    """The slots of so many frames, split where the ring wraps."""
    while count:
        start = first % SLOTS
        length = min(count, SLOTS - start)
        yield slice(start, start + length)
        first, count = first + length, count - length


class Link:
    """One connection. It sends `frames`, one for each slot, round and round, and numbers them from `first_number`."""

    def __init__(self, path: Path, frames: Sequence[bytes], first_number: int) -> None:
        self.next_number, self._read = first_number, 0
        with open(os.memfd_create("memif"), "r+b") as memory:
            memory.truncate(2 * _RING_BYTES)
            region = mmap.mmap(memory.fileno(), 0)
            self._out = _Ring(region, 0, [len(frame) for frame in frames])
            self._in = _Ring(region, _RING_BYTES, [_BUFFER] * SLOTS)
            for slot, frame in enumerate(frames):
                self._out.frame(slot)[:] = frame
            self._control = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            self._connect(path, memory.fileno())
        self._in.indexes[_HEAD] = SLOTS

    @property
    def waiting(self) -> int:
        """Frames that the other end has not taken."""
        return (self._out.indexes[_HEAD] - self._out.indexes[_TAIL]) & 0xFFFF

    def send(self, count: int, is_numbered: bool = True) -> int:
        """Returns how many found room."""
        head, count = self._out.indexes[_HEAD], min(count, SLOTS - self.waiting)
        for run in _runs(head, count) if is_numbered else ():
            first, self.next_number = self.next_number, self.next_number + run.stop - run.start
            self._out.numbers[run] = array("Q", range(first, self.next_number))
        self._out.indexes[_HEAD] = (head + count) & 0xFFFF
        return count

    def receive(self) -> tuple[list[int], bytes]:
        """The numbers of the frames that have come, and the whole of the last."""
        numbers: list[int] = []
        last, tail = b"", self._in.indexes[_TAIL]
        for run in _runs(self._read, (tail - self._read) & 0xFFFF):
            numbers += self._in.numbers[run].tolist()
            last = bytes(self._in.frame(run.stop - 1))
            self._in.lengths[run] = array("I", [_BUFFER]) * (run.stop - run.start)
        self._read, self._in.indexes[_HEAD] = tail, (tail + SLOTS) & 0xFFFF
        return numbers, last

    def cut(self) -> None:
        """Without a word, as when a cable is pulled or a peer is killed. The rings can still be read."""
        self._control.close()

    def _connect(self, path: Path, memory: int) -> None:
        self._control.settimeout(PATIENCE)
        self._control.connect(str(path))
        self._expect(_HELLO)
        self._ask(_INIT, struct.pack("<HIB24x32s", _VERSION, 0, 0, b"esp lab"))
        self._ask(_ADD_REGION, struct.pack("<HQ", 0, 2 * _RING_BYTES), memory)
        for ring in self._out, self._in:
            # Both ends poll, so the descriptor for interrupts is never used.
            with open(os.devnull, "r+b") as interrupt:
                self._ask(_ADD_RING, struct.pack("<HHHIB", ring is self._out, 0, 0, ring.start, RING_BITS),
                          interrupt.fileno())
        self._ask(_CONNECT, b"load", answer=_CONNECTED)

    def _ask(self, kind: int, body: bytes, *files: int, answer: int = _ACK) -> None:
        message = (struct.pack("<H", kind) + body).ljust(_MESSAGE, b"\0")
        if files:
            socket.send_fds(self._control, [message], files)
        else:
            self._control.send(message)
        self._expect(answer)

    def _expect(self, kind: int) -> None:
        message = self._control.recv(_MESSAGE)
        if int.from_bytes(message[:2], "little") != kind:
            reason = message[6:].partition(b"\0")[0].decode(errors="replace")
            raise LabError(f"the memif server refused the link: {reason or 'it hung up'}")

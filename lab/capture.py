"""The frames that pass an interface."""

import socket
import struct
from pathlib import Path

from lab import LabError
from lab.hosts import Host

_ETH_P_ALL = 3
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_AUXDATA = 263, 6, 8
_TP_STATUS_VLAN_VALID = 0x10


class Capture:
    """Holds every frame, in either direction, from the moment that it is made: unlike tcpdump it needs no start-up."""

    def __init__(self, host: Host, interface: str) -> None:
        self._file = host.folder / f"{interface}.pcap"
        self._frames: list[bytes] = []
        self._socket = host.open_socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
        self._socket.bind((interface, _ETH_P_ALL))
        self._socket.setblocking(False)

    def frames(self) -> list[bytes]:
        """All so far."""
        try:
            while True:
                self._frames.append(self._receive())
        except BlockingIOError:
            pass
        _, missed = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        if missed:
            raise LabError(f"the capture missed {missed} frames, so it proves nothing")
        return list(self._frames)

    def inject(self, frame: bytes) -> None:
        self._socket.send(frame)

    def save(self) -> Path:
        with self._file.open("wb") as pcap:
            pcap.write(struct.pack("IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
            for frame in self.frames():
                pcap.write(struct.pack("4I", 0, 0, len(frame), len(frame)) + frame)
        return self._file

    def close(self) -> None:
        self._socket.close()

    def _receive(self) -> bytes:
        frame, [(_, _, details)], _, _ = self._socket.recvmsg(65535, 64)
        status, tag = struct.unpack_from("I12xH", details)
        # Linux takes a VLAN tag out of the frame and reports it on the side.
        return frame[:12] + struct.pack("!HH", 0x8100, tag) + frame[12:] if status & _TP_STATUS_VLAN_VALID else frame

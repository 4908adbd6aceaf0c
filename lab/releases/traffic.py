"""Packets through the recorded tunnels, and what the west gateway then reports."""

from lab import Json, LabError
from lab.capture import Capture
from lab.gateway import Gateway
from lab.releases.samples import HOST_MAC
from lab.sites import Pair
from lab.traffic import datagram_socket
from lab.waiting import wait_until

KINDS = "sas", "policies", "routes", "neighbors"


def payload(tunnel: Json, number: int) -> bytes:
    return f"{tunnel['name']} {number}".encode()


def entries_of(gateway: Gateway) -> Json:
    """Each kind's list, without the neighbours that were only learned."""
    return {kind: [entry for entry in gateway.api.get(kind)["items"] if not entry.get("learned")] for kind in KINDS}


class Traffic:
    """A tunnel is given as `Tunnel.summary` describes it."""

    def __init__(self, pair: Pair, tunnels: list[Json]) -> None:
        self._pair = pair
        pair.west.host.ip(f"link set eth0 address {HOST_MAC}")
        self._wire = Capture(pair.wire, "west")
        self._west, self._east = ({each["name"]: datagram_socket(site.host, site.address[4], each["port"])
                                   for each in tunnels} for site in (pair.west, pair.east))

    def make_inbound(self, tunnel: Json, spi: str, count: int) -> list[str]:
        """Has the peer send while the west gateway is off, and gives the frames in hex."""
        for number in range(count):
            self._east[tunnel["name"]].sendto(payload(tunnel, number), (self._pair.west.address[4], tunnel["port"]))
        wait_until(f"the peer has sent by {tunnel['name']}", lambda: len(self._frames(spi)) == count)
        return [frame.hex() for frame in self._frames(spi)]

    def inject(self, frame: str) -> None:
        self._wire.inject(bytes.fromhex(frame))

    def delivered(self, tunnel: Json) -> bytes:
        """The next datagram that reaches the west host."""
        try:
            return self._west[tunnel["name"]].recv(100)
        except TimeoutError:
            raise LabError(f"nothing came in by the tunnel {tunnel['name']}") from None

    def send(self, tunnel: Json) -> Json:
        """Carries a datagram to the east host, and gives the `sequence` and `iv` that the wire saw."""
        self._west[tunnel["name"]].sendto(b"eastbound", (self._pair.east.address[4], tunnel["port"]))
        try:
            self._east[tunnel["name"]].recv(100)
        except TimeoutError:
            raise LabError(f"the peer got nothing by the tunnel {tunnel['name']}") from None
        frame = self._frames(tunnel["spi"])[-1]
        esp = frame[frame.index(bytes.fromhex(tunnel["spi"][2:])):]
        return {"sequence": int.from_bytes(esp[4:8], "big"), "iv": esp[8:16].hex()}

    def _frames(self, spi: str) -> list[bytes]:
        # The SPI follows Ethernet and IPv4, IPv4 and UDP, or IPv6.
        wanted = bytes.fromhex(spi[2:])
        return [frame for frame in self._wire.frames() if any(frame.startswith(wanted, at) for at in (34, 42, 54))]

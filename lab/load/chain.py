"""Two gateways in a row. The load plugs into both ends, and every link is a pair of rings in shared memory.

    load ──── west ════════════ east ──── load
  198.19.0.0/17    198.18.1.0/24    198.19.128.0/17
"""

from collections import Counter
from pathlib import Path

from lab import Json
from lab.gateway import CORES, Gateway
from lab.hosts import Host, Lab
from lab.sas import inbound, new_sa, outbound, protect
from lab.waiting import wait_until

# The most that memif allows: 16,384 frames.
RING_BITS = 14


def memif(number: int, role: str, socket: Path, ring_bits: int = RING_BITS) -> str:
    """The device of one end of a link. The server must be there first, and the client sizes the rings."""
    return f"net_memif{number},role={role},socket={socket},socket-abstract=no,rsize={ring_bits}"


class End:
    """A gateway, and where the load meets it."""

    def __init__(self, lab: Lab, name: str, number: int, wan_role: str) -> None:
        self.name, self.number, other = name, number, 3 - number
        self.socket = lab.folder / f"{name}.memif"
        self.mac, self.host_mac = f"02:00:00:00:0{number}:01", f"02:00:00:00:0{number}:03"
        self.wan = f"198.18.1.{number}"
        self.gateway = Gateway(Host(lab, name), core=CORES[number % len(CORES)], ports=[
            {"name": "lan", "side": "protected", "device": memif(0, "server", self.socket), "mac": self.mac,
             "addresses": ["198.18.0.1/24"]},
            {"name": "wan", "side": "unprotected", "device": memif(1, wan_role, lab.folder / "wan.memif"),
             "mac": f"02:00:00:00:0{number}:02", "addresses": [f"{self.wan}/24"]}])
        self.gateway.config |= {
            "routes": [{"to": f"{self.address(0, 0)}/17", "via": "198.18.0.2"}],
            "neighbors": [{"address": "198.18.0.2", "mac": self.host_mac},
                          {"address": f"198.18.1.{other}", "mac": f"02:00:00:00:0{other}:02"}]}
        self.api = self.gateway.api

    def address(self, tunnel: int, host: int = 2) -> str:
        """In the network at this end of a tunnel."""
        return f"198.19.{128 * (self.number - 1) + tunnel}.{host}"

    def port(self, name: str) -> Json:
        found: Json = next(port for port in self.api.get("ports")["items"] if port["name"] == name)
        return found

    def wait_for_link(self, name: str, is_up: bool = True) -> None:
        wait_until(f"{name} of {self.name} is {'up' if is_up else 'down'}",
                   lambda: bool(self.port(name)["linkUp"]) == is_up)

    def on_wan(self, counter: str) -> int:
        return int(self.port("wan")["counters"][counter])

    def change_sas(self, put: list[Json], delete: list[Json]) -> None:
        self.api.call("POST", "transactions", {"changes": [
            *({"op": "put", "kind": "sas", "id": sa["id"], "value": sa} for sa in put),
            *({"op": "delete", "kind": "sas", "id": sa["id"]} for sa in delete)]})


class Chain:
    def __init__(self, lab: Lab, tunnels: int) -> None:
        self.tunnels, self.rekeys = tunnels, 0
        self.ends = self.west, self.east = End(lab, "west", 1, "server"), End(lab, "east", 2, "client")
        self.ways = (self.west, self.east), (self.east, self.west)

        # By sender: the SAs in use, those before them, and its count of frames when it changed over.
        self._current: dict[End, list[Json]] = {end: [] for end in self.ends}
        self._former = dict(self._current)
        self._sent_at_change = {end: 0 for end in self.ends}

    def start(self) -> None:
        for near, far in self.ways:
            near.gateway.config["policies"] = [
                protect([f"{near.address(t, 0)}/24"], [f"{far.address(t, 0)}/24"], id=f"t{t}", connection=f"t{t}")
                for t in range(self.tunnels)]
            near.gateway.start()
        for end in self.ends:
            end.wait_for_link("wan")
        polls = self.east.gateway.counter("polls")
        wait_until("east has given its ring buffers", lambda: self.east.gateway.counter("polls") > polls + 1)
        self.rekey()
        self.rekeys = 0

    def rekey(self) -> None:
        """Gives every tunnel new SAs, in the order that loses nothing."""
        for sender, receiver in self.ways:
            fresh = [new_sa(sender.wan, receiver.wan, connection=f"t{t}", esn=True) for t in range(self.tunnels)]
            wait_until(f"{receiver.name} has all that was sent under the former keys",
                       lambda: receiver.on_wan("receivedPackets") >= self._sent_at_change[sender])
            receiver.change_sas(put=[inbound(sa) for sa in fresh], delete=[])
            sender.change_sas(put=[outbound(sa) for sa in fresh], delete=self._current[sender])
            self._sent_at_change[sender] = sender.on_wan("transmittedPackets")
            receiver.change_sas(put=[], delete=self._former[sender])
            self._former[sender], self._current[sender] = self._current[sender], fresh
        self.rekeys += 1

    def losses(self) -> Counter[str]:
        """All that the gateways and their ports say they have lost."""
        lost: Counter[str] = Counter()
        for end in self.ends:
            lost.update({f"{end.name}: {reason}": n for reason, n in end.api.get("counters")["drops"].items()})
            lost.update({f"{end.name}: {port['name']} {name}": port["counters"][name]
                         for port in end.api.get("ports")["items"]
                         for name in ("missed", "receiveErrors", "transmitErrors")})
        return +lost

    def wait_for_buffers(self) -> None:
        """memif copies, so an idle gateway holds none."""
        wait_until("every packet buffer is back", lambda: not any(end.gateway.buffers_in_use() for end in self.ends))

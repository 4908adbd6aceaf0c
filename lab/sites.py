"""The lab's one layout. Every address is in a range kept for benchmarks or documentation.

    host ──── gateway ──── wire ──── gateway ──── host
    .2    .1          .1   .254   .2         .1     .2
    198.19.1.0/24      198.18.1.0/24       198.19.2.0/24
    2001:db8:a1::/64   2001:db8:1::/64     2001:db8:a2::/64
"""

from typing import Any

from lab import Json
from lab.gateway import CORES, Gateway
from lab.hosts import Host, Lab, link
from lab.sas import AES_GCM, Suite, inbound, new_sa, outbound, protect

FAMILIES = (4, 6)

# An address or a prefix for each IP version.
ByFamily = dict[int, str]


def on_wire(number: int) -> ByFamily:
    return {4: f"198.18.1.{number}", 6: f"2001:db8:1::{number}"}


def on_lan(site: int, number: int) -> ByFamily:
    return {4: f"198.19.{site}.{number}", 6: f"2001:db8:a{site}::{number}"}


def with_length(addresses: ByFamily) -> list[str]:
    return [f"{addresses[4]}/24", f"{addresses[6]}/64"]


class Wire(Host):
    """The unprotected network: a Linux bridge, which is also a host on it."""

    address = on_wire(254)
    mac = "02:00:00:00:00:fe"

    def __init__(self, lab: Lab, mtu: int = 1500) -> None:
        super().__init__(lab, "wire")
        self.mtu = mtu
        self.ip(f"link add switch address {self.mac} type bridge", "link set switch up",
                *(f"address add {address} dev switch" for address in with_length(self.address)))

    def plug_in(self, interface: str) -> None:
        self.ip(f"link set {interface} master switch up")


class Site:
    """A gateway, not yet started, and a host behind it. The wire's port for it bears the site's name."""

    def __init__(self, wire: Wire, name: str, number: int) -> None:
        self.wire, self.name = wire, name
        self.networks = with_length(on_lan(number, 0))
        self.address, self.lan, self.wan = on_lan(number, 2), on_lan(number, 1), on_wire(number)

        self.host, box = Host(wire.lab, f"{name}-host"), Host(wire.lab, name)
        # The ports are the gateway's alone: its kernel must say nothing on them.
        box.sysctl("net/ipv6/conf/default/disable_ipv6", 1)
        link(self.host, "eth0", box, "lan", wire.mtu)
        link(wire, name, box, "wan", wire.mtu)
        wire.plug_in(name)
        self.host.ip(*(f"address add {address} dev eth0" for address in with_length(self.address)),
                     *(f"route add default via {self.lan[family]}" for family in FAMILIES))

        self.gateway = Gateway(box, core=CORES[number % len(CORES)], ports=[
            {"name": "lan", "side": "protected", "device": "net_af_packet0,iface=lan", "mtu": wire.mtu,
             "mac": f"02:00:00:00:{number:02}:01", "addresses": with_length(self.lan)},
            {"name": "wan", "side": "unprotected", "device": "net_af_packet1,iface=wan", "mtu": wire.mtu,
             "mac": f"02:00:00:00:{number:02}:02", "addresses": with_length(self.wan)}])
        self.api = self.gateway.api


class Pair:
    """Two sites on one wire."""

    def __init__(self, lab: Lab, mtu: int = 1500) -> None:
        self.wire = Wire(lab, mtu)
        self.west, self.east = Site(self.wire, "west", 1), Site(self.wire, "east", 2)
        self.gateways = self.west.gateway, self.east.gateway

    def start(self) -> None:
        for gateway in self.gateways:
            gateway.launch()
        for gateway in self.gateways:
            gateway.wait_until_healthy()

    def connect(self, outer: int = 4, suite: Suite = AES_GCM, sending: Json | None = None,
                **fields: Any) -> tuple[Json, Json]:
        """Makes a tunnel between the two networks. Returns the eastbound and the westbound SA."""
        self.west.api.put("policies", protect(self.west.networks, self.east.networks))
        self.east.api.put("policies", protect(self.east.networks, self.west.networks))
        return self.add_sas(outer, suite, sending, **fields)

    def add_sas(self, outer: int = 4, suite: Suite = AES_GCM, sending: Json | None = None,
                **fields: Any) -> tuple[Json, Json]:
        """Adds an SA each way, with `fields` at both of its ends and `sending` at the sender's."""
        def add(sender: Site, receiver: Site) -> Json:
            sa = new_sa(sender.wan[outer], receiver.wan[outer], suite, **fields)
            # The receiver first, so that no packet arrives before its key.
            receiver.api.put("sas", inbound(sa))
            sender.api.put("sas", outbound(sa, **sending or {}))
            return sa

        return add(self.west, self.east), add(self.east, self.west)

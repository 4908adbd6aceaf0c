"""Multicast groups that key themselves, set up with the commands that an operator would type."""

import secrets
import shlex
import socket
import time

from lab import Json
from lab.gateway import ESP
from lab.hosts import Lab
from lab.sites import Site, Wire
from lab.traffic import Flow, datagram_socket, family_of
from lab.waiting import wait_until


class Network:
    """Running gateways on one wire, each with a host behind it."""

    def __init__(self, lab: Lab, *names: str) -> None:
        self.wire, self.folder = Wire(lab), lab.folder
        self.sites = [Site(self.wire, name, number) for number, name in enumerate(names, 1)]
        self.gateways = [site.gateway for site in self.sites]
        (self.folder / "password").write_text(secrets.token_hex(16))
        for gateway in self.gateways:
            gateway.launch()
        for gateway in self.gateways:
            gateway.wait_until_healthy()

    def command(self, site: Site, line: str) -> str:
        """`esp LINE` for a site's gateway, run in the one folder that all sites share."""
        password = " --password-file password" if line.split()[1] in ("create", "invite", "join") else ""
        return f"env -C {self.folder} {shlex.quote(str(ESP))} {line}{password} --api unix:{site.api.path}"

    def esp(self, site: Site, line: str) -> str:
        return site.gateway.host.run(self.command(site, line))


def group_at(site: Site, name: str) -> Json:
    found: Json = site.api.get(f"groups/{name}")
    return found


def spis_at(site: Site, name: str) -> dict[str, str]:
    """The SPI for each use: old, current and next."""
    return {sa["use"]: sa["spi"] for sa in group_at(site, name)["sas"]}


def wait_for_key(name: str, spi: str, *sites: Site) -> None:
    wait_until(f"{spi} is the current SA of {name}",
               lambda: all(spis_at(site, name).get("current") == spi for site in sites), 60)


def group_receiver(site: Site, group: str, port: int) -> socket.socket:
    receiver = datagram_socket(site.host, group, port)
    # All zeros after the group leave the choice of the interface to the routing table.
    request = socket.inet_pton(family_of(group), group) + bytes(4)
    if receiver.family == socket.AF_INET:
        receiver.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    else:
        receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, request)
    return receiver


class GroupFlow(Flow):
    """UDP from the host of one site to a group. A datagram has arrived when it has at every one of `receivers`."""

    _PAUSE_SECONDS = 0.002

    def __init__(self, source: Site, group: str, port: int, *receivers: Site) -> None:
        self.sender, self._to = datagram_socket(source.host, source.address[6 if ":" in group else 4]), (group, port)
        if self.sender.family == socket.AF_INET:
            self.sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 8)
        else:
            self.sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 8)
        self.receivers = [group_receiver(site, group, port) for site in receivers]
        self.receiver = self.receivers[0]

    def send(self, payload: bytes) -> None:
        # A steady stream, which leaves the control planes their share of the cores.
        time.sleep(self._PAUSE_SECONDS)
        self.sender.sendto(payload, self._to)

    def receive(self) -> bytes:
        """Several payloads in one, if the receivers differ."""
        return b"".join({receiver.recv(65535) for receiver in self.receivers})

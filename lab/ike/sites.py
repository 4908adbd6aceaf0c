"""The lab's west site with charon beside its gateway, and strongSwan in the east site's place."""

import secrets

from lab import ROOT, Json
from lab.hosts import Host, Lab, link
from lab.ike.charon import PLUGIN, PLUGINS, Charon
from lab.ike.settings import example, far_end, sections
from lab.sites import Site, Wire, on_lan, on_wire, with_length
from lab.traffic import ping
from lab.waiting import PATIENCE, wait_until

HOST_INTERFACE = "esp0"


def add_host_interface(site: Site) -> None:
    site.gateway.port("wan")["hostInterface"] = HOST_INTERFACE
    # IPv6 for interfaces to come. The ports stay without.
    site.gateway.host.sysctl("net/ipv6/conf/default/disable_ipv6", 0)
    for port in "lan", "wan":
        site.gateway.host.sysctl(f"net/ipv6/conf/{port}/disable_ipv6", 1)


class Peer:
    """An unmodified strongSwan that does its own ESP, and is also the host behind itself."""

    address = on_lan(2, 2)

    def __init__(self, lab: Lab, name: str) -> None:
        self.host = Host(lab, name)
        self.host.ip("link set lo up", *(f"address add {address} dev lo" for address in self.address.values()))
        self.charon = Charon(self.host, PLUGINS / "libstrongswan-kernel-libipsec.so",
                             sections({"charon": {"plugins": {"kernel-libipsec": {"load": 2}}}}))

    def plug_into(self, wire: Wire, number: int) -> None:
        link(wire, self.host.name, self.host, "eth0")
        wire.plug_in(self.host.name)
        self.host.ip(*(f"address add {address} dev eth0" for address in with_length(on_wire(number))))


class IkePair:
    """Neither the gateway nor the daemons are started yet."""

    def __init__(self, lab: Lab) -> None:
        self.wire = Wire(lab)
        self.west, self.east = Site(self.wire, "west", 1), Peer(lab, "east")
        add_host_interface(self.west)
        self.gateway = self.west.gateway
        self.east.plug_into(self.wire, 2)
        self.theirs = self.east.charon
        packaged = (ROOT / "strongswan/kernel-esp.conf").read_text()
        self.ours = Charon(self.gateway.host, PLUGIN, example("/etc/strongswan.d/esp.conf")
                           + f"charon {{\nplugins {{\n{packaged}}}\n}}\n"
                           + sections({"charon": {"plugins": {"kernel-esp": {"socket": self.west.api.path}}}}))
        self.connections = example("/etc/swanctl/conf.d/branch.conf") + sections(
            {"secrets": {"ike-branch": {"secret": secrets.token_hex(32)}}})

    def start_daemons(self, ours: str = "", theirs: str = "") -> None:
        """Each with the manual's example, and these changes to it."""
        self.start_theirs(theirs)
        self.start_ours(ours)

    def start_ours(self, changes: str = "", settings: str = "") -> None:
        self.ours.start(self.connections + changes, settings)
        wait_until("charon has a session", lambda: "keying the esp gateway" in self.ours.log())

    def start_theirs(self, changes: str = "") -> None:
        self.theirs.start(self.connections + far_end(on_wire(2)[4]) + changes)

    def await_tunnel(self, address: str = Peer.address[4]) -> None:
        """Pings from the west until there is an answer. What meets a trap is lost."""
        wait_until("the tunnel carries a ping", lambda: "bytes from" in ping(self.west.host, address, "-i 0.1 -w 1"),
                   3 * PATIENCE)

    def keyed(self, collection: str) -> list[Json]:
        """The entries that IKE has made."""
        items: list[Json] = self.west.api.get(f"{collection}?owner=ike")["items"]
        return items

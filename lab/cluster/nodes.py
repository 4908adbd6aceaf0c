"""The west site as a cluster. Its service group has the addresses that a single gateway has there.

                 ┌── a .11 ──┐
    host ── switch           wire ──── east gateway ──── host
    .2           └── b .12 ──┘
                     │
                    etcd, on 198.18.9.0/24
"""

import shlex
import shutil
import subprocess
from collections.abc import Callable
from typing import Any, TypeVar

from lab import Json, LabError
from lab.cluster.etcd import Etcd, on_management
from lab.gateway import CORES, ESP, Gateway
from lab.hosts import Host, Lab, link
from lab.sas import inbound, new_sa, outbound, protect
from lab.sites import FAMILIES, Site, Wire, on_lan, on_wire, with_length
from lab.waiting import PATIENCE, wait_until

T = TypeVar("T")

GROUP = "west"


def eventually(what: str, probe: Callable[[], T | None]) -> T:
    """On a busy machine a lease can lapse and etcd can lose its leader, so a request may get 503 at any time."""
    def attempt() -> T | None:
        try:
            return probe()
        except LabError as error:
            if ": 503 " not in str(error):
                raise
            return None

    return wait_until(what, attempt, 6 * PATIENCE)


class Node(Gateway):
    def __init__(self, cluster: "Cluster", name: str, number: int, settings: Json) -> None:
        box = Host(cluster.wire.lab, name)
        self.name, self.lan, self.wan, self._etcd = name, on_lan(1, number), on_wire(number), cluster.etcd
        box.sysctl("net/ipv6/conf/default/disable_ipv6", 1)
        for switch, interface in (cluster.host, "lan"), (cluster.wire, "wan"), (cluster.etcd, "management"):
            link(switch, f"to-{name}", box, interface)
            switch.ip(f"link set to-{name} master switch")
        box.ip(f"address add {on_management(number)}/24 dev management")
        super().__init__(box, core=CORES[number % len(CORES)], ports=[
            {"name": "lan", "side": "protected", "device": "net_af_packet0,iface=lan",
             "mac": f"02:00:00:00:{number}:01", "addresses": with_length(self.lan)},
            {"name": "wan", "side": "unprotected", "device": "net_af_packet1,iface=wan",
             "mac": f"02:00:00:00:{number}:02", "addresses": with_length(self.wan)}])
        self.key_file = box.folder / "master.key"
        self.config |= {"masterKey": {"file": str(self.key_file)},
                        "cluster": {"node": name, "etcd": cluster.etcd.client_settings, **settings}}

    @property
    def is_running(self) -> bool:
        return hasattr(self, "process") and self.process.popen.poll() is None

    def esp(self, line: str) -> subprocess.CompletedProcess[str]:
        self.write_config()
        return self.host.attempt(f"{shlex.quote(str(ESP))} {line} --config {self.config_file}")

    def command(self, line: str) -> str:
        """The output of `esp cluster`, which must succeed once etcd answers."""
        def attempt() -> list[str]:
            result = self.esp(f"cluster {line}")
            if result.returncode != 0 and "etcd at" not in result.stderr:
                raise LabError(f"{self.name}: esp cluster {line}: {result.stdout}{result.stderr}")
            return [result.stdout] if result.returncode == 0 else []

        return eventually(f"esp cluster {line} succeeds", attempt)[0]

    def call(self, method: str, resource: str, body: object = None) -> Any:
        """A request that is safe to repeat."""
        return eventually(f"{method} {resource} succeeds", lambda: [self.api.call(method, resource, body)])[0]

    def change(self, kind: str, put: list[Json], delete: list[Json] | None = None) -> None:
        self.call("POST", "transactions", {"changes": [
            *({"op": "put", "kind": kind, "value": entry} for entry in put),
            *({"op": "delete", "kind": kind, "id": entry["id"]} for entry in delete or [])]})

    def serving(self) -> list[str]:
        return list(self.call("GET", "cluster")["serving"])

    def mac(self, port: str) -> bytes:
        return bytes.fromhex(self.port(port)["mac"].replace(":", ""))

    def reach_etcd(self, may: bool) -> None:
        """Without it, the node's packets to etcd vanish in silence."""
        self._etcd.ip(f"link set to-{self.name} {'master switch' if may else 'nomaster'}")


class Cluster:
    """Nodes that are not yet enrolled, and the site at the far end."""

    def __init__(self, lab: Lab, names: str = "ab", etcd_options: str = "", **settings: Any) -> None:
        self.etcd, self.wire, self.host = Etcd(lab, etcd_options), Wire(lab), Host(lab, "west-host")
        self.networks, self.address = with_length(on_lan(1, 0)), on_lan(1, 2)
        self.lan, self.wan = on_lan(1, 1), on_wire(1)
        self.host.ip("link add switch address 02:00:00:00:01:fe type bridge", "link set switch up",
                     *(f"address add {address} dev switch" for address in with_length(self.address)),
                     *(f"route add default via {self.lan[family]}" for family in FAMILIES))
        self.host.run("ethtool -K switch tx off")
        self.east = Site(self.wire, "east", 2)
        self.nodes = [Node(self, name, 11 + index, settings) for index, name in enumerate(names)]

    def form(self) -> None:
        """Founds the cluster on the first node, starts everything, and adds the service group."""
        first, *others = self.nodes
        if not hasattr(self.east.gateway, "process"):
            self.east.gateway.launch()
        first.command("init")
        for kind in "sas", "policies":
            first.config.pop(kind, None)
        for node in others:
            shutil.copy(first.key_file, node.key_file)
            node.command("join")
        self.start()
        first.call("PUT", f"cluster/service-groups/{GROUP}", {"addresses": [*self.lan.values(), *self.wan.values()]})
        self.east.gateway.wait_until_healthy()

    def start(self) -> None:
        """Starts the nodes that do not run, and waits until all can hold a service group."""
        stopped = [node for node in self.nodes if not node.is_running]
        for node in stopped:
            node.launch()
        for node in stopped:
            node.wait_until_healthy()
        for node in self.nodes:
            eventually(f"{node.name} sees all nodes ready", lambda: _are_ready(node.api.get("cluster")))

    def holder(self, among: list[Node] | None = None) -> Node:
        """Waits until one of them serves the group."""
        return eventually("a node serves the group", lambda: next(
            (node for node in among or self.nodes if GROUP in node.serving()), None))

    def others(self, node: Node) -> list[Node]:
        return [other for other in self.nodes if other is not node]

    def connect(self, family: int, **fields: Any) -> tuple[Json, Json]:
        """A tunnel for one IP version, inside and out. Returns the eastbound and the westbound SA."""
        name, index = f"ipv{family}", FAMILIES.index(family)
        west, east = [self.networks[index]], [self.east.networks[index]]
        there = new_sa(self.wan[family], self.east.wan[family], connection=name, **fields)
        back = new_sa(self.east.wan[family], self.wan[family], connection=name, **fields)
        self.east.api.put("policies", protect(east, west, id=name, connection=name))
        self.east.api.put("sas", inbound(there))
        self.east.api.put("sas", outbound(back))
        self.nodes[0].change("policies", [protect(west, east, id=name, connection=name)])
        self.nodes[-1].change("sas", [outbound(there), inbound(back)])
        return there, back

    def logs(self) -> str:
        return "\n".join(f"{node.name}: {log.name}\n{log.read_text(errors='replace')[-3000:]}"
                         for node in self.nodes for log in sorted(node.host.folder.glob("*.log")))


def _are_ready(status: Json) -> bool:
    return "etcdFault" not in status and all(node["state"] == "ready" for node in status["nodes"])

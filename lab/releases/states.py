"""Takes one gateway through traffic, a stop, a power cut and into a cluster, and keeps its files at each step."""

import contextlib
import gzip
import json
import secrets
import signal
from collections.abc import Callable
from pathlib import Path

from lab import Json
from lab.cluster.etcd import Etcd, on_management
from lab.gateway import Gateway
from lab.hosts import link
from lab.releases import samples
from lab.releases.files import keep, keep_gateway, use_relative_paths, write_json
from lab.releases.observer import Observer
from lab.releases.traffic import Traffic, entries_of
from lab.sites import Pair, Site, on_lan, on_wire, with_length
from lab.traffic import datagram_socket
from lab.waiting import wait_until

# Each step takes some of a tunnel's inbound packets, and leaves a gap before its last. The very last is never taken.
_INBOUND_PACKETS = 9
_TAKEN = {"stopped": [0, 1, 3], "power-cut": [5], "cluster": [7]}


def over_tls(client: str) -> str:
    return f"--api {samples.HTTPS} --ca ca.crt --cert {client}.crt"


def reach_etcd(site: Site, etcd: Etcd) -> None:
    link(etcd, "to-node", site.gateway.host, "management")
    etcd.ip("link set to-node master switch")
    site.gateway.host.ip(f"address add {on_management(11)}/24 dev management")


def other_node(first: Gateway, name: str) -> Gateway:
    """A node beside the first, with the same master key and with ports that lead nowhere."""
    ports = [port | {"device": f"net_null{index},no-rx=1", "hostInterface": None}
             for index, port in enumerate(first.config["ports"])]
    node = Gateway(first.host, ports, first.config["dataplane"]["cores"][0], name)
    use_relative_paths(node)
    node.config |= {"allowLegacyAlgorithms": True, "masterKey": first.config["masterKey"],
                    "cluster": first.config["cluster"] | {"node": name}}
    node.write_config()
    return node


class StateRecorder:
    """Call its public methods in their order."""

    def __init__(self, pair: Pair, observer: Observer, target: Path) -> None:
        self._pair, self._observer, self._target = pair, observer, target
        self._gateway, self._folder = pair.west.gateway, pair.west.gateway.host.folder
        self._tunnels = samples.tunnels(pair)
        self._summaries = [each.summary() for each in self._tunnels]
        self._traffic = Traffic(pair, self._summaries)
        self._sent: dict[str, list[Json]] = {each.name: [] for each in self._tunnels}
        self._taken: list[int] = []

    def start(self) -> None:
        samples.configure(self._pair, self._tunnels[:-2])
        samples.configure_peer(self._pair, self._tunnels)
        self._pair.east.gateway.launch()
        self._issue_certificates()
        self._pair.east.gateway.wait_until_healthy()
        for tunnel, summary in zip(self._tunnels, self._summaries):
            summary["inbound"] = self._traffic.make_inbound(summary, tunnel.received["spi"], _INBOUND_PACKETS)
        write_json(self._target / "common/tunnels.json", {"tunnels": self._summaries})
        write_json(self._target / "common/peer.json", self._pair.east.gateway.config)
        self._gateway.host.ip("link set lo up")
        self._gateway.start()
        self._change_over_rest()
        self._displace_a_tenants_route()
        self._key_as_ike_daemon()

    def record_stop(self) -> None:
        self._use_up_sas()
        self._pass_traffic("stopped", (self._gateway.state_directory / "sa-state").read_bytes)
        self._observer.ask(self._gateway, "backup", "backup.p7m --password-file password")
        self._observer.note_end("run", "SIGTERM", self._gateway.process.stop())
        keep_gateway(self._gateway, self._target / "stopped")
        keep(self._folder, self._target / "bundles", "backup.p7m", "connection.p7m")

    def record_power_cut(self) -> None:
        self._gateway.config["masterKey"]["passwordFile"] = "password"
        self._gateway.start()
        self._pass_traffic("power-cut", (self._gateway.state_directory / "sa-state").read_bytes)
        self._gateway.cut_power()
        keep_gateway(self._gateway, self._target / "power-cut")

    def found_cluster(self, etcd: Etcd) -> None:
        """The gateway becomes the node `a`, and its addresses become a service group's. `b` is drained and down."""
        gateway, west, ask = self._gateway, self._pair.west, self._observer.ask
        reach_etcd(west, etcd)
        gateway.port("lan")["addresses"] = with_length(on_lan(1, 11))
        gateway.port("wan")["addresses"] = with_length(on_wire(11))
        files = {"certificate": "../etcd/client.crt", "key": "../etcd/client.key", "authorities": ["../etcd/ca.crt"]}
        # The lease is so long that only `cluster-session` lets the node back in before a test gives up.
        gateway.config["cluster"] = {"name": "released", "node": "a", "etcd": etcd.client_settings | files,
                                     "leaseSeconds": 600, "checkpointMilliseconds": 200, "onOutage": "stop"}
        gateway.write_config()
        etcd.leader()
        ask(gateway, "cluster init")
        for kind in "sas", "policies", "routes", "neighbors":
            del gateway.config[kind]
        gateway.launch()
        ask(other_node(gateway, "b"), "cluster join")
        gateway.wait_until_healthy()
        ask(gateway, "cluster drain", "b")
        addresses = " ".join([*west.lan.values(), *west.wan.values()])
        ask(gateway, "cluster service-group set", f"west {addresses} --connection gmac --default")
        wait_until("the node holds its SAs",
                   lambda: all(sa["state"] != "standby" for sa in gateway.api.get("sas")["items"]))

    def record_cluster(self, etcd: Etcd) -> None:
        self._pass_traffic("cluster", lambda: etcd.ask("get mark")["header"]["revision"])
        write_json(self._target / "cluster/status.json", self._gateway.api.get("cluster"))
        etcd.compact()
        etcd.ask("defrag")
        # The node still holds its lease and its service group, as it does at the moment of a crash.
        (self._target / "cluster/etcd.db.gz").write_bytes(gzip.compress(etcd.snapshot(), mtime=0))
        keep_gateway(self._gateway, self._target / "cluster")

    def _issue_certificates(self) -> None:
        def issue(name: str, options: str) -> None:
            self._observer.run(self._gateway, "cert issue", f"--out {name}.crt --days {samples.CENTURY_DAYS} {options}")

        issue("ca", "--ca")
        issue("server", "--issuer ca.crt --server 127.0.0.1")
        issue("tenant", f"--issuer ca.crt --ip {','.join(self._pair.west.networks)},198.19.100.0/24 --asn 64496")
        issue("revoked", "--issuer ca.crt --role admin")
        self._observer.run(self._gateway, "cert revoke", "--issuer ca.crt --crl ca.crl revoked.crt")
        (self._folder / "password").write_text(secrets.token_hex(16) + "\n")
        keep(self._folder, self._target / "common", "password", "ca.crt", "ca.crl",
             *(f"{name}.{end}" for name in ("server", "tenant", "revoked") for end in ("crt", "key")))

    def _change_over_rest(self) -> None:
        gateway, (west, east), run = self._gateway, (self._pair.west, self._pair.east), self._observer.run
        for tunnel, api in zip(self._tunnels[-2:], ("--config esp.json", over_tls("tenant"))):
            run(gateway, "policy add", f"--file - {api}", json.dumps(tunnel.policy))
            run(gateway, "sa add", f"--file - {api}", json.dumps([tunnel.sent, tunnel.received]))
        run(gateway, "route add", f"--to 198.19.100.0/24 --via {west.address[4]} {over_tls('tenant')}")
        self._observer.ask(gateway, "neighbor add", "--address 198.18.1.77 --mac 02:00:00:00:00:77")
        self._observer.ask(gateway, "route delete", "deleted")
        gateway.api.put("routes", {"id": "replaced", "to": "198.19.9.0/24", "via": "198.18.1.77"})
        gateway.api.call("PUT", "audit", {"eventsPerSecond": 300})
        self._observer.ask(gateway, "connection create", (
            f"branch connection.p7m --local {west.networks[1]} --remote {east.networks[1]} --udp"
            f" --local-address {west.wan[4]} --remote-address {east.wan[4]} --password-file password"))

    def _displace_a_tenants_route(self) -> None:
        gateway = self._gateway
        self._observer.run(gateway, "route add",
                           f"wanted --to 198.19.100.0/25 --via {self._pair.west.address[4]} {over_tls('tenant')}")
        gateway.config["routes"].append({"id": "wanted", "to": "198.19.10.0/24", "via": self._pair.east.wan[4]})
        gateway.write_config()
        gateway.process.popen.send_signal(signal.SIGHUP)
        wait_until("the file's route has the id",
                   lambda: bool(gateway.api.get("routes/wanted")["owner"] == "file"))

    def _key_as_ike_daemon(self) -> None:
        api, session = self._gateway.api, "ike/sessions/recorded"
        near, far = ({"first": f"198.19.{network}.0", "last": f"198.19.{network}.255"} for network in (6, 7))
        here, there = self._pair.west.wan[4], self._pair.east.wan[4]
        with contextlib.closing(api.open("PUT", f"/v1/{session}", {})):
            for number, direction, source, destination in (1, "in", there, here), (2, "out", here, there):
                common = {"reqid": 1, "direction": direction}
                api.call("POST", f"{session}/sas", common | {
                    "number": number, "spi": 0xc000 + number, "local": [near], "remote": [far], "source": source,
                    "destination": destination, "encryption": {"transform": 20, "key": secrets.token_hex(20)}})
                api.call("POST", f"{session}/policies", common | {
                    "number": number + 2, "action": "protect", "sa": number, "local": near, "remote": far})

    def _use_up_sas(self) -> None:
        sender = datagram_socket(self._pair.west.host, self._pair.west.address[4])

        def has_ended(name: str, address: str) -> bool:
            sender.sendto(b"one more", (address, 9))
            return self._gateway.drops(name) > 0

        for reason, address in ("expired", "198.19.3.1"), ("sequence-overflow", "198.19.3.2"), ("no-sa", "198.19.3.3"):
            wait_until(f"a packet is dropped as {reason}", lambda: has_ended(reason, address))

    def _pass_traffic(self, step: str, checkpoint: Callable[[], object]) -> None:
        """`checkpoint` gives a value that changes with each checkpoint."""
        self._taken += _TAKEN[step]
        for tunnel in self._summaries:
            # Of these two the first is forged and the second a replay, so that their counters are not zero.
            first = tunnel["inbound"][_TAKEN[step][0]]
            self._traffic.inject(first[:-2] + f"{int(first[-2:], 16) ^ 1:02x}")
            self._traffic.inject(first)
            for number in _TAKEN[step]:
                self._traffic.inject(tunnel["inbound"][number])
                self._traffic.delivered(tunnel)
                self._sent[tunnel["name"]].append(self._traffic.send(tunnel))
        # The first of these checkpoints may have begun before the last packet. Dummy packets make each one differ.
        for _ in range(2):
            before = checkpoint()
            wait_until("there is another checkpoint", lambda: checkpoint() != before)
        audit = {name: self._gateway.api.get("audit")[name] for name in ("enabled", "eventsPerSecond")}
        write_json(self._target / step / "reported.json", {
            **entries_of(self._gateway), "audit": audit, "taken": self._taken,
            "tenant": [sa["id"] for sa in self._observer.run(self._gateway, "sa list", over_tls("tenant"))["items"]],
            "sent": [{"name": name, "packets": packets} for name, packets in self._sent.items()]})
        self._observer.note_metrics(self._gateway)

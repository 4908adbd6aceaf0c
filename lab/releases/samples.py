"""The settings and entries that are recorded: every algorithm, and every field that can stand with the others."""

from dataclasses import dataclass
from typing import Any

from lab import Json
from lab.releases.files import use_relative_paths
from lab.sas import AES_GCM, Suite, inbound, new_sa, outbound
from lab.sites import FAMILIES, Pair, Site

HOST_MAC = "02:00:00:00:01:99"
HTTPS = "https://127.0.0.1:8443"
CENTURY_DAYS = 36500
_CENTURY = CENTURY_DAYS * 86400
_LIFETIME = {"soft": {"seconds": _CENTURY - 1, "bytes": 10**11, "packets": 10**8},
             "hard": {"seconds": _CENTURY, "bytes": 10**12, "packets": 10**9}}


@dataclass(frozen=True)
class Tunnel:
    """A connection that carries one UDP port between the two hosts. Its entries are as the west gateway has them."""

    name: str
    port: int
    policy: Json
    sent: Json
    received: Json

    def mirrored_policy(self) -> Json:
        return self.policy | {"local": self.policy["remote"], "remote": self.policy["local"]}

    def summary(self) -> Json:
        return {"name": self.name, "port": self.port, "spi": self.sent["spi"],
                "algorithm": self.sent["encryption"]["algorithm"]}


def tunnels(pair: Pair) -> list[Tunnel]:
    """The last two are to be put over REST, by an administrator and by a tenant."""
    west, east = pair.west, pair.east
    made: list[Tunnel] = []

    def add(name: str, suite: Suite, outer: int = 4, sending: Json | None = None, receiving: Json | None = None,
            **fields: Any) -> None:
        port = 5000 + len(made)
        near, far = ((west.address, east.address) if fields.get("mode") == "transport" else (west.wan, east.wan))
        policy = {"id": name, "local": west.networks, "remote": east.networks, "action": "protect", "connection": name,
                  "protocol": "udp", "localPorts": port, "remotePorts": [port], "priority": 200 + len(made)}
        fields |= {"connection": name}
        sent = new_sa(near[outer], far[outer], suite, id=f"{name}-out", spi=f"0xe500{port}", **fields)
        received = new_sa(far[outer], near[outer], suite, id=f"{name}-in", spi=f"0xe600{port}", **fields)
        made.append(Tunnel(name, port, policy, outbound(sent, **sending or {}), inbound(received) | (receiving or {})))

    add("gcm-16", Suite("aes-gcm-16", 256), esn=True, sequence=2**32 + 7, lifetime=_LIFETIME, replayWindow=4096,
        sending={"dscp": 46, "df": "set", "clampMss": False}, receiving={"resync": {"afterFailures": 50, "tries": 4}})
    add("gcm-12", Suite("aes-gcm-12", 192), outer=6, sending={"flowLabel": 7}, receiving={"lookup": "spi-destination"})
    add("gcm-8", Suite("aes-gcm-8", 128), udp={"sourcePort": 4501, "destinationPort": 4500, "keepaliveSeconds": 20})
    add("ccm-16", Suite("aes-ccm-16", 256), sending={"tfc": {"padTo": 200}}, replayWindow=32)
    add("ccm-12", Suite("aes-ccm-12", 192), receiving={"lookup": "spi-destination-source"}, sequence="0x1000")
    add("ccm-8", Suite("aes-ccm-8", 128), sending={"senderId": {"value": 9, "bits": 12}})
    add("chacha", Suite("chacha20-poly1305", 256), esn=True)
    add("gmac", Suite("aes-gmac", 128), mode="transport")
    add("cbc", Suite("aes-cbc", 256, "hmac-sha256-128"), esn=True)
    add("ctr", Suite("aes-ctr", 128, "hmac-sha384-192"))
    add("null", Suite("null", 0, "hmac-sha512-256"))
    add("3des", Suite("3des-cbc", 192, "hmac-sha1-96"))
    add("des", Suite("des-cbc", 64, "hmac-md5-96"))
    add("xcbc", Suite("aes-cbc", 128, "aes-xcbc-96"))
    add("sha256-96", Suite("aes-cbc", 192, "hmac-sha256-96"))
    add("rest", AES_GCM, lifetime=_LIFETIME)
    add("tenant", AES_GCM, esn=True)
    return made


def configure_peer(pair: Pair, carried: list[Tunnel]) -> None:
    """The east gateway has the far end of every tunnel in its file."""
    def turned(sa: Json) -> Json:
        kept = {name: value for name, value in sa.items() if name not in ("dscp", "df", "flowLabel", "resync")}
        return kept | {"direction": "in" if sa["direction"] == "out" else "out"}

    use_relative_paths(pair.east.gateway)
    pair.east.gateway.config |= {
        "allowLegacyAlgorithms": True, "routes": [{"to": pair.west.networks[0], "via": pair.west.wan[4]}],
        "neighbors": _neighbors(pair.west), "policies": [each.mirrored_policy() for each in carried],
        "sas": [turned(sa) for each in carried for sa in (each.sent, each.received)]}


def configure(pair: Pair, in_file: list[Tunnel]) -> None:
    west, east, config = pair.west, pair.east, pair.west.gateway.config
    use_relative_paths(west.gateway)
    config["api"]["listen"].append(HTTPS)
    config["api"]["tls"] = {"certificate": "server.crt", "key": "server.key", "clientAuthorities": ["ca.crt"],
                            "crls": ["ca.crl"]}
    config["dataplane"] |= {"crypto": "auto", "cryptoDevices": [], "queues": 1, "spreading": "rings",
                            "idleSleepMicroseconds": 500}
    config["ports"].append({"name": "spare", "side": "unprotected", "device": "net_null0,no-rx=1", "mtu": 1400,
                            "addresses": ["198.18.2.1/24"], "vlan": 7, "offload": "none", "hostInterface": "ike0"})
    state = config["stateDirectory"]
    config |= {
        "$schema": "esp.schema.json", "allowLegacyAlgorithms": True, "masterKey": {"file": f"{state}/master.key"},
        "metrics": {"listen": "http://127.0.0.1:9464", "maxSas": 500},
        "audit": {"enabled": True, "file": f"{state}/audit.jsonl", "changeFile": f"{state}/audit-changes.jsonl",
                  "eventsPerSecond": 200, "maxFileBytes": 1 << 20},
        "routes": [{"id": "east", "to": east.networks[0], "via": east.wan[4], "port": "wan"},
                   {"to": "239.192.0.0/16", "port": "wan"},
                   {"id": "deleted", "to": "198.19.8.0/24", "via": east.wan[4]},
                   {"id": "replaced", "to": "198.19.9.0/24", "via": east.wan[4]}],
        "neighbors": [{"id": "host", "address": west.address[4], "mac": HOST_MAC, "port": "lan"}, *_neighbors(east)],
        "policies": [each.policy for each in in_file] + _other_policies(west),
        "sas": [sa for each in in_file for sa in (each.sent, each.received)] + _other_sas(pair)}


def _neighbors(site: Site) -> list[Json]:
    return [{"address": site.wan[family], "mac": site.gateway.port("wan")["mac"]} for family in FAMILIES]


def _other_policies(west: Site) -> list[Json]:
    def policy(name: str, remote: str, action: str = "protect", **fields: Any) -> Json:
        return {"id": name, "local": west.networks[0], "remote": remote, "action": action, "priority": 150, **fields,
                **({"connection": name} if action == "protect" else {})}

    return [policy("expired", "198.19.3.1"), policy("exhausted", "198.19.3.2"), policy("keyless", "198.19.3.3"),
            policy("bypass", "198.19.4.0/24", "bypass", protocol="icmp", icmpType=3, icmpCode="0-4"),
            policy("discard", "198.19.5.0/24", "discard", protocol=6, remotePorts=[23, "6000-6063"])]


def _other_sas(pair: Pair) -> list[Json]:
    """The peer has none of these. Those whose ids begin with `dummies` send by themselves."""
    def sa(name: str, to: str = pair.east.wan[4], suite: Suite = AES_GCM, **fields: Any) -> Json:
        return new_sa(pair.west.wan[4], to, suite, id=name, connection=name, **fields)

    return [outbound(sa("expired", lifetime={"soft": {"packets": 1}, "hard": {"packets": 2}})),
            outbound(sa("exhausted", sequence=2**32 - 3)),
            outbound(sa("dummies", lifetime=_LIFETIME,
                        tfc={"dummiesPerSecond": 100, "dummyBytes": "100-200", "dummyTiming": "random"})),
            outbound(sa("dummies-paced", tfc={"padTo": "mtu", "packetsPerSecond": 1})),
            outbound(sa("multicast", "239.192.0.9", preserve="both", senderId={"value": 1})),
            outbound(sa("no-integrity", suite=Suite("aes-cbc", 128, "null"), replayWindow=0))]

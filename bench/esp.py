"""This gateway, configured for a load."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from bench.harness import CORE, Result, Run, on_the_wire
from bench.loads import Load
from lab import Json
from lab.api import Api

CIPHERS = {"cbc": "aes-cbc", "chacha": "chacha20-poly1305"}


def sa(load: Load, name: str, connection: str, direction: str, spi: int, source: str, destination: str) -> Json:
    entry: Json = {
        "id": name, "connection": connection, "direction": direction, "spi": spi, "source": source,
        "destination": destination, "replayWindow": load.replay_window, "esn": "esn" in load.options,
        "encryption": {"algorithm": CIPHERS.get(load.suite, "aes-gcm-16"), "key": load.cipher_key(spi).hex()}}
    if load.suite == "cbc":
        entry["integrity"] = {"algorithm": "hmac-sha256-128", "key": load.integrity_key(spi).hex()}
    if "udp" in load.options:
        entry["udp"] = {"sourcePort": 4500, "destinationPort": 4500}
    return entry


@dataclass(frozen=True)
class Esp:
    program: str
    dataplane: Json = field(default_factory=dict)

    def command(self, folder: Path, load: Load) -> list[str]:
        lan_router, wan_router = load.address("198.18.0.2"), load.address("198.18.1.2")
        configuration = {
            "stateDirectory": str(folder / "state"),
            "api": {"listen": [f"unix:{folder}/api.sock"]},
            "dataplane": {"cores": [CORE], "hugePages": False, **self.dataplane},
            "ports": [{"name": "lan", "side": "protected", "device": "net_null0", "mac": "02:00:00:00:01:01",
                       "addresses": [load.prefix("198.18.0.1", 24)]},
                      {"name": "wan", "side": "unprotected", "device": "net_null1", "mac": "02:00:00:00:02:01",
                       "addresses": [load.prefix("198.18.1.1", 24)]}],
            "routes": [{"to": load.prefix("198.18.128.0", 17), "via": wan_router},
                       {"to": load.prefix("198.18.0.0", 17), "via": lan_router}],
            "neighbors": [{"address": lan_router, "mac": "02:00:00:00:01:02"},
                          {"address": wan_router, "mac": "02:00:00:00:02:02"}],
            "policies": [{"id": f"t{t}", "local": [load.near(t)], "remote": [load.far(t)], "action": "protect",
                          "connection": f"t{t}"} for t in range(load.tunnels)],
            "sas": [sa(load, f"t{t}-{ends[0]}", f"t{t}", *ends) for t in range(load.tunnels) for ends in load.sas(t)],
        }
        (folder / "esp.json").write_text(json.dumps(configuration))
        return [self.program, "run", "--config", str(folder / "esp.json")]

    @contextlib.contextmanager
    def running(self, load: Load) -> Iterator[tuple[Run, Api]]:
        with on_the_wire(lambda folder: self.command(folder, load), load) as run:
            yield run, Api(run.folder / "api.sock")

    def measure(self, load: Load) -> Result:
        with self.running(load) as (run, api):
            return finish(run, api)


def finish(run: Run, api: Api) -> Result:
    """The wire's figures, with the gateway's own exact count of drops and its memory."""
    result = run.result()
    counters = api.get("counters")
    return {**result, "drops": sum(counters["drops"].values()),
            **{name: counters["dataplane"][name] for name in ("tableBytes", "collections", "managedBytesAllocated")}}

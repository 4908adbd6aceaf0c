"""The real `esp run` on a host of the lab."""

import contextlib
import json
import os
import shlex
import struct
from pathlib import Path

from lab import ARTIFACTS, Json, LabError
from lab.api import Api
from lab.hosts import Host, Process
from lab.waiting import PATIENCE, wait_until

ESP = ARTIFACTS / "bin/esp"
CORES = sorted(os.sched_getaffinity(0))


class Gateway:
    """Change `config` as needed before each start."""

    process: Process

    # An `env` command to run it under.
    environment = ""

    def __init__(self, host: Host, ports: list[Json], core: int, name: str = "esp") -> None:
        self.host = host
        self.config_file = host.folder / f"{name}.json"
        self.state_directory = host.folder / f"{name}-state"
        self.api = Api(host.folder / f"{name}.sock")
        self.config: Json = {
            "stateDirectory": str(self.state_directory),
            "api": {"listen": [f"unix:{self.api.path}"]},
            # A dozen gateways share the machine's cores, so an idle one wakes less often than on an appliance.
            "dataplane": {"cores": [core], "hugePages": False, "idleSleepMicroseconds": 2000},
            "ports": ports,
        }

    def write_config(self) -> None:
        self.config_file.touch(0o600)
        self.config_file.write_text(json.dumps(self.config, indent=2))

    def launch(self, wrapper: str = "") -> Process:
        """Starts it, under a command such as prlimit if given, and does not wait."""
        self.write_config()
        self.process = self.host.start(
            f"{wrapper} {self.environment} {shlex.quote(str(ESP))} run --config {self.config_file}")
        return self.process

    def start(self) -> None:
        self.launch()
        self.wait_until_healthy()

    def wait_until_healthy(self) -> None:
        def healthy() -> bool:
            if self.process.popen.poll() is not None:
                raise LabError(f"esp on {self.host.name} has ended:\n{self.process.output()}")
            return self.api.is_healthy()

        wait_until(f"esp on {self.host.name} is healthy", healthy, 3 * PATIENCE)

    def cut_power(self) -> None:
        """Kills both planes, and removes what they had in shared memory."""
        self.host.kill_all()
        [run] = struct.unpack_from("<Q", (self.state_directory / "sa-state").read_bytes(), 8)
        Path(f"/dev/shm/esp-state-{run:016x}").unlink()

    def port(self, name: str) -> Json:
        found: Json = next(port for port in self.config["ports"] if port["name"] == name)
        return found

    def dataplane_ids(self) -> list[int]:
        found = []
        for process_id in self.host.process_ids():
            # It may have ended since it was listed.
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                if Path(f"/proc/{process_id}/comm").read_text().startswith("esp-dataplane"):
                    found.append(process_id)
        return found

    def counter(self, name: str) -> int:
        return int(self.api.get("counters")[name])

    def drops(self, reason: str) -> int:
        return int(self.api.get("counters")["drops"][reason])

    def sa_status(self, sa: Json) -> Json:
        """The SA as the API reports it, with its counters brought to the top level."""
        reply: Json = self.api.get(f"sas/{sa['id']}")
        return {**reply, **reply["counters"]}

    def buffers_in_use(self) -> int:
        return int(self.api.get("counters")["dataplane"]["buffersInUse"])

    def remove_all(self, *collections: str) -> None:
        while changes := [{"op": "delete", "kind": collection, "id": entry["id"]}
                          for collection in collections for entry in self.api.get(collection)["items"]]:
            self.api.call("POST", "transactions", {"changes": changes})

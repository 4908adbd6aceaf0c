"""Debian's etcd, with three members on a host of the lab. Clients need TLS and a certificate."""

import json
import shlex
import shutil
import signal
from typing import Any

from lab import Json
from lab.hosts import Host, Lab, Process
from lab.waiting import PATIENCE, wait_until

MEMBERS = (101, 102, 103)


def on_management(number: int) -> str:
    return f"198.18.9.{number}"


class Etcd(Host):
    """It is also the switch of the management network, which has no other way out."""

    def __init__(self, lab: Lab, options: str = "") -> None:
        super().__init__(lab, "etcd")
        self.members: dict[int, Process] = {}
        self._options = options
        self.ip("link set lo up", "link add switch address 02:00:00:00:09:fe type bridge", "link set switch up",
                *(f"address add {on_management(member)}/24 dev switch" for member in MEMBERS))
        self._issue("ca", "")
        leaf = f"-CA {self.folder}/ca.crt -CAkey {self.folder}/ca.key -addext basicConstraints=CA:FALSE"
        names = ",".join(f"IP:{on_management(member)}" for member in MEMBERS)
        self._issue("server", f"{leaf} -addext subjectAltName={names}")
        self._issue("client", leaf)
        self.start_members()

    @property
    def client_settings(self) -> Json:
        """For `cluster.etcd` in a gateway's file."""
        return {"endpoints": [_url(member) for member in MEMBERS],
                "certificate": f"{self.folder}/client.crt", "authorities": [f"{self.folder}/ca.crt"]}

    def start_members(self) -> None:
        """Starts those that do not run, and does not wait."""
        for member in MEMBERS:
            if member in self.members and self.members[member].popen.poll() is None:
                continue
            self.members[member] = self.start(
                f"etcd {self._identity(member)} {self._options} --listen-peer-urls {_peer_url(member)}"
                f" --listen-client-urls {_url(member)} --advertise-client-urls {_url(member)}"
                f" --cert-file {self.folder}/server.crt --key-file {self.folder}/server.key"
                f" --client-cert-auth --trusted-ca-file {self.folder}/ca.crt --enable-grpc-gateway=false")

    def kill_member(self, member: int) -> None:
        self.members[member].stop(signal.SIGKILL)

    def ask(self, line: str) -> Any:
        """The JSON of an etcdctl command, which is repeated until it succeeds."""
        running = ",".join(_url(member) for member, process in self.members.items() if process.popen.poll() is None)

        def attempt() -> list[Any]:
            result = self.attempt(f"{self._etcdctl(running)} {line}")
            if result.returncode != 0 and "has been compacted" not in result.stderr:
                return []
            return [json.loads(result.stdout) if result.stdout[:1] in ("[", "{") else None]

        return wait_until(f"etcdctl {shlex.split(line)[0]} succeeds", attempt, 3 * PATIENCE)[0]

    def leader(self) -> int:
        def find() -> list[int]:
            leading = [each["Endpoint"] for each in self.ask("endpoint status")
                       if each["Status"].get("leader") == each["Status"]["header"]["member_id"]]
            return [member for member in MEMBERS if _url(member) in leading]

        return wait_until("etcd has a leader", find, 3 * PATIENCE)[0]

    def compact(self) -> None:
        """Drops all history."""
        self.ask(f"compaction --physical {self.ask('put mark x')['header']['revision']}")

    def snapshot(self) -> bytes:
        """All keys, with their revisions and leases."""
        self.run(f"{self._etcdctl(_url(self.leader()))} snapshot save {self.folder}/snapshot.db")
        return (self.folder / "snapshot.db").read_bytes()

    def restore(self, snapshot: bytes) -> None:
        """Starts all members again with nothing but this, and does not wait."""
        (self.folder / "snapshot.db").write_bytes(snapshot)
        for member in MEMBERS:
            self.kill_member(member)
            shutil.rmtree(self.folder / f"m{member}", ignore_errors=True)
            self.run(f"etcdctl snapshot restore {self.folder}/snapshot.db {self._identity(member)}")
        self.start_members()

    def _identity(self, member: int) -> str:
        return (f"--name m{member} --data-dir {self.folder}/m{member} --initial-advertise-peer-urls {_peer_url(member)}"
                f" --initial-cluster {','.join(f'm{each}={_peer_url(each)}' for each in MEMBERS)}")

    def _etcdctl(self, endpoints: str) -> str:
        return (f"etcdctl --endpoints {endpoints} --cacert {self.folder}/ca.crt -w json"
                f" --cert {self.folder}/client.crt --key {self.folder}/client.key")

    def _issue(self, name: str, options: str) -> None:
        self.run(f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
                 f" -keyout {self.folder}/{name}.key -out {self.folder}/{name}.crt {options}")


def _url(member: int) -> str:
    return f"https://{on_management(member)}:2379"


def _peer_url(member: int) -> str:
    return f"http://{on_management(member)}:2380"

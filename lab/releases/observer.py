"""The interface that shows only when a build runs: reports, exit statuses, audit records and metrics."""

import json
import re
import subprocess
from typing import Any

from lab import LabError
from lab.gateway import ESP, Gateway
from lab.releases.interface import Interface

_TYPES = {dict: "object", list: "array", str: "string", int: "number", float: "number", bool: "boolean"}

# The fields and labels whose values are words of the product's own, and the same on every machine.
_WORD_FIELDS = {"event", "via", "role", "op", "kind", "verdict", "header", "authentication", "signature", "encryption"}
_WORD_LABELS = {"reason", "kind", "side", "direction", "state"}


class Observer:
    """Runs commands in a gateway's folder, on its host, and notes the shape of all that it sees."""

    def __init__(self) -> None:
        self.reports, self.metrics = Interface(), Interface()

    def run(self, gateway: Gateway, command: str, arguments: str = "", stdin: str = "") -> Any:
        """The last report of a command that must succeed."""
        result = self.attempt(gateway, command, f"{arguments} --json", "success", stdin)
        if result.returncode != 0:
            raise LabError(f"exit code {result.returncode} from esp {command} {arguments}\n"
                           f"{result.stdout}{result.stderr}")
        return json.loads(result.stdout.splitlines()[-1])

    def ask(self, gateway: Gateway, command: str, arguments: str = "", stdin: str = "") -> Any:
        """The same, for a command that takes the gateway's configuration."""
        return self.run(gateway, command, f"{arguments} --config {gateway.config_file.name}", stdin)

    def attempt(self, gateway: Gateway, command: str, arguments: str, case: str,
                stdin: str = "") -> subprocess.CompletedProcess[str]:
        result = gateway.host.attempt(f"env -C {gateway.host.folder} {ESP} {command} {arguments}", stdin)
        self.note_end(command, case, result.returncode, result.stdout if "--json" in arguments else "")
        return result

    def note_end(self, command: str, case: str, status: int, reports: str = "") -> None:
        subject = f"esp {command}".rstrip()
        self.reports.note(subject, f"exit status for {case}", "equals", [status])
        for line in reports.splitlines():
            self.note_json(subject, "report" if status == 0 else "failure", json.loads(line))

    def note_json(self, subject: str, path: str, value: Any) -> None:
        self.reports.note(subject, path, "is", [] if value is None else [_TYPES[type(value)]])
        if isinstance(value, dict):
            for name, member in value.items():
                self.note_json(subject, f"{path}.{name}", member)
        elif isinstance(value, list):
            for item in value:
                self.note_json(subject, f"{path}[]", item)
        elif isinstance(value, str) and path.split(".")[-1] in _WORD_FIELDS and re.fullmatch(r"[a-z0-9-]+", value):
            self.reports.note(subject, f"{path} choice", "offers", [value])

    def note_audit(self, gateway: Gateway) -> None:
        for name in "audit.jsonl", "audit-changes.jsonl":
            for record in map(json.loads, (gateway.state_directory / name).read_text().splitlines()):
                self.note_json(f"{name}, {record['event']}", "record", record)

    def note_metrics(self, gateway: Gateway) -> None:
        page = gateway.api.request("GET", "/metrics")[1]
        for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", page, re.MULTILINE):
            self.metrics.note(name, "type", "equals", [kind])
        for name, labels in re.findall(r"^(\w+)\{(.*)\}", page, re.MULTILINE):
            for label, value in re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', labels):
                self.metrics.note(name, "labels", "offers", [label])
                if label in _WORD_LABELS:
                    self.metrics.note(name, f"{label} choice", "offers", [value])

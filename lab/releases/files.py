"""A gateway's files on their way into a recording, and out of it again."""

import json
import shutil
from pathlib import Path
from typing import Any

from lab.gateway import Gateway

# The logs are not read again, and the others are empty or no regular files.
_PASSED_OVER = shutil.ignore_patterns("*.jsonl", "*.sock", "*.lock", "*-journal")


def use_relative_paths(gateway: Gateway) -> None:
    """Then its configuration holds in any folder."""
    gateway.config |= {"stateDirectory": gateway.state_directory.name,
                       "api": {"listen": [f"unix:{gateway.api.path.name}"]}}


def keep(source: Path, target: Path, *names: str) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name in names:
        shutil.copyfile(source / name, target / name)


def keep_gateway(gateway: Gateway, target: Path) -> None:
    """Copies the configuration and the state directory of a gateway that has ended."""
    shutil.copytree(gateway.state_directory, target / gateway.state_directory.name, ignore=_PASSED_OVER)
    write_json(target / gateway.config_file.name, gateway.config)


def lay_out(gateway: Gateway, *sources: Path) -> None:
    """Copies recorded folders into the gateway's own, with the private modes that git does not keep."""
    for source in sources:
        shutil.copytree(source, gateway.host.folder, dirs_exist_ok=True)
    for path in gateway.host.folder.rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o600)


def adopt_configuration(gateway: Gateway, file: Path) -> None:
    """Only the cores are changed, to this machine's."""
    cores = gateway.config["dataplane"]["cores"]
    gateway.config = read_json(file)
    gateway.config["dataplane"]["cores"] = cores


def read_json(file: Path) -> Any:
    return json.loads(file.read_text())


def write_json(file: Path, document: dict[str, Any]) -> None:
    """Each field, and each item of a list, gets one line."""
    def text(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"
        return json.dumps(value)

    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text("{\n" + ",\n".join(f'  "{name}": {text(value)}' for name, value in document.items()) + "\n}\n")

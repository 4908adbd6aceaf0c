"""The west gateway as an installed one, in a container, and an ordinary gateway in the east to judge it."""

import json
import re

from lab import ARTIFACTS, ROOT
from lab.container import Container
from lab.traffic import answers
from lab.waiting import PATIENCE, wait_until

VERSION = re.search("<Version>(.*)</Version>", (ROOT / "Directory.Build.props").read_text())[1]
DEB = ARTIFACTS / f"packages/esp_{VERSION}_amd64.deb"
TARBALL = ARTIFACTS / f"packages/esp_{VERSION}_amd64.tar.gz"
CONFIG = "/etc/esp/esp.json"


def machine_for(pair):
    machine = Container(pair.west.gateway.host)
    assert machine.attempt("dotnet --info").returncode != 0 and not machine.path(f"{ROOT}/build.sh").exists()
    del pair.west.gateway.config["stateDirectory"], pair.west.gateway.config["api"]
    pair.west.api.path = machine.path("/run/esp/api.sock")
    pair.east.gateway.start()
    return machine


def configure(machine, pair, path=CONFIG):
    machine.path(path).write_text(json.dumps(pair.west.gateway.config))


def forwards(pair):
    return answers(pair.west.host, pair.east.address[4]) and answers(pair.east.host, pair.west.address[6])


def run_by_hand(machine, pair, command):
    """Starts `esp run` as root, without the units."""
    machine.run(f"setsid {command} &>/tmp/esp.log &")
    try:
        wait_until("it is healthy", pair.west.api.is_healthy, 3 * PATIENCE)
    finally:
        print(machine.path("/tmp/esp.log").read_text())

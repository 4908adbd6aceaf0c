"""The JSON Schema, as a validator that is not ours judges it."""

import json
import subprocess

import pytest
from jsonschema import Draft7Validator
from test_examples import read

from lab import ROOT
from lab.gateway import ESP

SCHEMA = ROOT / "packaging/esp.schema.json"
VALIDATOR = Draft7Validator(json.loads(SCHEMA.read_text()))


def test_esp_prints_the_schema_and_it_is_one():
    assert subprocess.run([ESP, "schema"], capture_output=True, check=True).stdout == SCHEMA.read_bytes()
    Draft7Validator.check_schema(VALIDATOR.schema)


@pytest.mark.parametrize("path", [*sorted(ROOT.glob("examples/*.jsonc")), ROOT / "packaging/esp.json"],
                         ids=lambda path: path.name)
def test_the_example_is_valid(path):
    VALIDATOR.validate(read(str(path)))


@pytest.mark.parametrize("place, value", [
    ("prots", []), ("ports", []), ("ports.0.side", "inside"), ("ports.0.mtu", 100), ("ports.0.mac", "02:00"),
    ("ports.0.addresses.0", "198.18.0.1"), ("dataplane.cores", [2, 2]), ("dataplane.hugePages", "yes"),
    ("routes.0.via", "router"), ("policies.0.action", "protect"), ("policies.0.remotePorts", 70000),
    ("policies.0.local", []), ("sas.0.spi", "1001"), ("sas.0.spi", "0x00ff"), ("sas.1.direction", "out"),
    ("sas.1.replayWindow", 8), ("sas.0.encryption.key", "abc"), ("sas.0.encryption", {"algorithm": "aes-cbc"}),
    ("sas.0.lifetime.hard.minutes", 5), ("sas.0.tfc.padTo", "all")])
def test_a_mistake_is_found_where_it_is(place, value):
    file = parent = read(str(ROOT / "examples" / "appliance.jsonc"))
    *path, last = [int(step) if step.isdigit() else step for step in place.split(".")]
    for step in path:
        parent = parent[step]
    parent[last] = value

    places = [list(error.absolute_path) for error in VALIDATOR.iter_errors(file)]
    assert places and all(found in (path, [*path, last]) for found in places)

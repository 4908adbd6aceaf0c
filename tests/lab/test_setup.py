"""From a machine whose kernel has the interfaces to a tunnel, by esp init and the fixes of esp doctor."""

import json
import os
import pty
import re
import subprocess

import pytest
from test_examples import read

from lab.gateway import ESP
from lab.traffic import Flow, answers, iperf
from lab.waiting import PATIENCE


def as_a_router(site):
    """Gives the gateway's machine the settings that it had while Linux forwarded there."""
    box = site.gateway.host
    box.sysctl("net/ipv6/conf/wan/disable_ipv6", 0)
    box.sysctl("net/ipv4/ip_forward", 1)
    box.run("ethtool -K lan gro on")
    box.ip(f"address add {site.lan[4]}/24 dev lan", f"address add {site.wan[4]}/24 dev wan",
           f"address add {site.wan[6]}/64 dev wan", f"route add default via {site.wire.address[4]}",
           "route add default via fe80::1 dev wan", f"route add 198.19.77.0/24 via {site.address[4]}")
    return box


def faults(box, file):
    result = box.attempt(f"{ESP} doctor --config {file} --json")
    found = [check for check in json.loads(result.stdout)["checks"] if check["status"] == "fault"]
    assert result.returncode == bool(found)
    return found


def test_init_and_doctor_lead_to_a_tunnel(new_pair):
    west, east, folder = new_pair.west, new_pair.east, new_pair.wire.lab.folder
    box, file = as_a_router(west), folder / "first.json"
    east.gateway.launch()

    warned = box.attempt(f"{ESP} init --config {file} --protected lan --unprotected wan").stderr
    assert "wan carries this machine's default route" in warned
    assert {route["to"]: route["via"] for route in read(str(file))["routes"]} == {
        "0.0.0.0/0": new_pair.wire.address[4], "::/0": "fe80::1", "198.19.77.0/24": west.address[4]}
    # Of the whole file, only what would lie outside the lab is changed.
    file.write_text(file.read_text().replace("/var/lib/esp", str(west.gateway.state_directory))
                    .replace("/run/esp/api.sock", str(west.api.path)))

    found = faults(box, file)
    assert sorted(fault["fix"].split()[0] for fault in found) == ["ethtool", "ip", "ip", "ip", "sysctl", "sysctl"]
    box.run("sh -e", "\n".join(fault["fix"] for fault in found))
    assert faults(box, file) == []

    west.gateway.process = box.start(f"{ESP} run --config {file}")
    for gateway in new_pair.gateways:
        gateway.wait_until_healthy()
    new_pair.connect()
    assert answers(west.host, east.address[4]) and Flow(east, west).carry(b"hello") == b"hello"
    assert iperf(west, east, 4, "--bytes 200K")["sum_received"]["bytes"] > 0
    assert faults(box, file) == []


def test_init_asks_at_a_terminal_and_never_replaces_a_file_in_silence(site, tmp_path):
    box, file = as_a_router(site), tmp_path / "esp.json"
    file.write_text("precious")

    def converse(*replies):
        keyboard, terminal = pty.openpty()
        with open(keyboard, "w") as keys, open(terminal) as line:
            print(*replies, sep="\n", file=keys, flush=True)
            return subprocess.run(box.command(f"{ESP} init -c {file}"), stdin=line, capture_output=True, text=True,
                                  timeout=3 * PATIENCE, env=os.environ | {"TERM": "dumb"})

    assert "--force" in box.attempt(f"{ESP} init -c {file} --protected lan --unprotected wan").stderr
    assert converse("").returncode == 1 and file.read_text() == "precious"

    talk = converse("y", "wan", "n", "lan", "198.19.8.1/24", "wan", "y", "", "")
    assert talk.returncode == 0 and "default route" in talk.stderr, talk.stderr
    assert [port["addresses"] for port in read(str(file))["ports"]] == [
        ["198.19.8.1/24"], [f"{site.wan[4]}/24", f"{site.wan[6]}/64"]]


@pytest.mark.parametrize("cores, mtu", [(1, 1500), (2, 9000)])
def test_doctor_asks_for_the_huge_pages_that_the_dataplane_does(site, tmp_path, cores, mtu):
    gateway = site.gateway
    gateway.config["dataplane"] = {"hugePages": True, "cores": sorted(os.sched_getaffinity(0))[:cores]}
    gateway.port("lan")["mtu"] = mtu
    no_pages = f"unshare --mount sh -c 'mount --bind {tmp_path} /sys/kernel/mm && exec \"$@\"' sh"
    refused = gateway.launch(no_pages)
    report = gateway.host.attempt(f"{no_pages} {ESP} doctor --config {gateway.config_file}").stdout

    assert refused.wait() == 1
    [needed] = re.findall(r"(\d+) MiB of huge pages are needed", refused.output())
    [advised] = re.findall(r"FAULT +huge-pages .* about (\d+) MiB", report)
    assert int(needed) <= int(advised) < 2 * int(needed)

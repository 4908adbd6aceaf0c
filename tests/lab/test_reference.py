"""The API reference in Chromium, on a host that has only loopback."""

import json
import re
import subprocess

import pytest
from operator_shell import command

from lab.hosts import Host
from lab.waiting import wait_until

CHROMIUM = ("chromium --headless --no-sandbox --disable-gpu --disable-quic --no-first-run --no-proxy-server "
            "--disable-background-networking --disable-component-update --disable-sync")


@pytest.fixture
def desk(pair, lab):
    """A host on which `esp api browse` runs, and the address that it prints."""
    host = Host(lab, "desk")
    host.ip("link set lo up")
    browse = host.start(command(pair.west, "api browse"))
    yield host, wait_until("it listens", lambda: re.search(r"(http://\S+) until", browse.output()))[1]
    assert browse.stop() == 0


def test_every_route_renders_and_nothing_comes_from_elsewhere(pair, desk):
    host, url = desk
    description = json.loads(pair.west.api.request("GET", "/openapi/v1.json")[1])

    # The browser's clock stands still while anything loads, so a slow machine changes nothing.
    browser = subprocess.run(host.command(
        f"env HOME={host.folder} {CHROMIUM} --user-data-dir={host.folder}/profile --enable-logging=stderr "
        f"--log-net-log={host.folder}/net.json --virtual-time-budget=10000 --dump-dom {url}"),
        capture_output=True, text=True, timeout=240)

    shown = re.findall(r'opblock-summary-method">(\w+)<.*?data-path="(.*?)"', browser.stdout)
    assert sorted(shown) == sorted(
        (method.upper(), path) for path, methods in description["paths"].items() for method in methods), browser.stderr
    assert "Content Security Policy" not in browser.stderr
    origin = url.removesuffix("/")
    requested = re.findall(rf'"initiator":"{origin}".*?"url":"(.*?)"', (host.folder / "net.json").read_text())
    assert f"{url}openapi/v1.json" in requested
    assert all(each.startswith(url) for each in requested), requested


def test_only_the_reference_is_passed_on(desk):
    host, url = desk

    def status(path, options=""):
        return host.run(f"curl -s --noproxy '*' --path-as-is -o /dev/null -w %{{http_code}} {options} {url}{path}")

    assert status("docs/index.html") == "200"
    assert {status(path) for path in ("v1/sas", "metrics", "docs/../v1/sas", "docs/..%2fv1%2fsas")} == {"404"}
    assert status("v1/transactions", "-X POST") == "405"

import contextlib
import os
import signal

import pytest
from paths import Path

from lab.capture import Capture
from lab.gateway import ESP
from lab.hosts import Lab
from lab.sites import Pair, Site, Wire


def pytest_sessionstart():
    if os.geteuid() != 0 or not ESP.exists():
        pytest.exit("these tests need root and artifacts/bin/esp: run ./build.sh test lab", 2)
    # As after Ctrl-C, the fixtures then remove their namespaces.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # A shell's background job ignores SIGINT, and so would every program that a test interrupts.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """A failure's report shows what each gateway counted and logged."""
    report = (yield).get_result()
    if report.failed:
        fixtures = getattr(item, "funcargs", {}).values()
        gateways = {gateway for pair in fixtures if isinstance(pair, Pair) for gateway in pair.gateways}
        gateways |= {owner.gateway for owner in fixtures if isinstance(owner, (Site, Path))}
        report.sections += sorted((f"gateway {gateway.host.name}", describe(gateway)) for gateway in gateways)


def describe(gateway):
    logs = "".join(log.read_text(errors="replace")[-2000:] for log in sorted(gateway.host.folder.glob("*.log")))
    if not gateway.api.is_healthy():
        return logs
    drops = {reason: count for reason, count in gateway.api.get("counters")["drops"].items() if count}
    return f"{logs}\ndrops since it started: {drops}"


@pytest.fixture
def lab():
    with Lab() as made:
        yield made


@pytest.fixture
def site(lab):
    """One site of the test's own, not yet started."""
    return Site(Wire(lab), "west", 1)


@pytest.fixture
def new_pair(lab):
    """Two sites of the test's own, not yet started."""
    return Pair(lab)


@pytest.fixture(scope="session")
def running_pair():
    with Lab() as lab:
        made = Pair(lab)
        for gateway in made.gateways:
            gateway.config["allowLegacyAlgorithms"] = True
        made.start()
        yield made


@pytest.fixture
def pair(running_pair):
    """Two running gateways with empty tables. Tests share them to save the start-up, so counters do not begin at 0."""
    yield running_pair
    for site in running_pair.west, running_pair.east:
        site.gateway.remove_all("policies", "sas", "routes")
        site.host.run("sh -c 'ip -4 route flush cache && ip -6 route flush cache'")


@pytest.fixture
def watch():
    """watch(host, interface) captures from now to the end of the test."""
    with contextlib.ExitStack() as captures:
        yield lambda host, interface: captures.enter_context(contextlib.closing(Capture(host, interface)))

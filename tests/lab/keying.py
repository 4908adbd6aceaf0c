"""Fixtures for the tests of IKE."""

import pytest

from lab.hosts import Lab
from lab.ike.sites import IkePair


@pytest.fixture(scope="module")
def ike_lab():
    with Lab() as lab:
        yield IkePair(lab)


@pytest.fixture
def ike(ike_lab):
    """A running gateway with empty tables, and two daemons yet to be started."""
    if not ike_lab.west.api.is_healthy():
        ike_lab.gateway.host.kill_all()
        ike_lab.gateway.start()
    ike_lab.gateway.remove_all("policies", "sas", "routes")
    yield ike_lab
    for charon in ike_lab.ours, ike_lab.theirs:
        charon.kill()
        if hasattr(charon, "process"):
            print(f"charon on {charon.host.name}:\n{charon.log()[-6000:]}")
    ike_lab.east.host.run("nft flush ruleset")
    print(ike_lab.gateway.process.output())

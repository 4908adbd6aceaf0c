"""A state directory with no room left."""

import contextlib
import subprocess

import pytest

from lab.sas import inbound, new_sa, protect
from lab.traffic import Flow


@pytest.fixture
def small_disk(new_pair):
    folder = new_pair.west.gateway.state_directory
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=512k,mode=700", "tmpfs", folder], check=True)
    yield folder
    new_pair.west.gateway.host.kill_all()
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_change_is_refused_whole_and_traffic_goes_on(new_pair, small_disk, watch):
    west, east = new_pair.west, new_pair.east
    new_pair.start()
    new_pair.connect()
    wire, flow = watch(new_pair.wire, "west"), Flow(west, east)
    before = [west.api.get(kind)["items"][0]["id"] for kind in ("sas", "policies")]
    changes = {"changes": [
        {"op": "put", "kind": "sas", "value": inbound(new_sa(east.wan[4], west.wan[4], id="a"))},
        {"op": "put", "kind": "policies",
         "value": protect(west.networks, east.networks, id="a", action="bypass", connection=None)}]}
    with contextlib.suppress(OSError):
        (small_disk / "filler").write_bytes(bytes(1 << 20))

    status, text = west.api.request("POST", "/v1/transactions", changes)

    assert status == 507 and "disk is full" in text
    assert [west.api.get(kind)["items"][0]["id"] for kind in ("sas", "policies")] == before
    assert flow.carry(b"still secret") == b"still secret"
    assert not any(b"still secret" in frame for frame in wire.frames())

    west.gateway.host.kill_all()
    process = west.gateway.launch()
    assert process.wait() == 1 and "No space left" in process.output()
    (small_disk / "filler").unlink()
    west.gateway.start()
    assert flow.carry(b"numbers go on") == b"numbers go on"
    assert west.api.request("POST", "/v1/transactions", changes)[0] == 200

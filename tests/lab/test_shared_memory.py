"""A small /dev/shm, in a mount namespace of the test's own."""

import contextlib
import os
import struct
import subprocess
from pathlib import Path

import pytest

from lab.sas import inbound, new_sa
from lab.traffic import Flow

WIDEST = 1 << 20


@pytest.fixture
def shm(new_pair):
    """West's /dev/shm, as this process sees it. The namespace lasts until its holder's input is closed."""
    script = "mount -t tmpfs -o size=16m tmpfs /dev/shm && echo mounted && exec cat"
    with subprocess.Popen(["unshare", "--mount", "sh", "-c", script], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"mounted\n"
        new_pair.west.gateway.environment = f"nsenter --mount=/proc/{holder.pid}/ns/mnt"
        new_pair.start()
        yield Path(f"/proc/{holder.pid}/root/dev/shm")


def used(folder):
    room = os.statvfs(folder)
    return (room.f_blocks - room.f_bfree) * room.f_frsize


def receivers(pair, count, window):
    sas = [inbound(new_sa(pair.east.wan[4], pair.west.wan[4], replayWindow=window)) for _ in range(count)]
    return [sa | {"connection": sa["id"]} for sa in sas]


def transact(pair, op, sas):
    changes = [{"op": op, "kind": "sas", "id": sa["id"]} | ({"value": sa} if op == "put" else {}) for sa in sas]
    return pair.west.api.request("POST", "/v1/transactions", {"changes": changes})


def fill(pair):
    """Adds ever smaller SAs until there is room for none. Returns those that it has added."""
    added = []
    for count, window in (1, WIDEST), (1, 65536), (1, 8192), (4, 1024), (1, 1024):
        while transact(pair, "put", sas := receivers(pair, count, window))[0] == 200:
            added += sas
    return added


def assert_goes_on_exactly(pair, sa, sent):
    assert pair.west.gateway.sa_status(sa)["lastSequence"] == sent
    assert Flow(pair.west, pair.east).carry(b"still there") == b"still there"


def test_refused_replaced_and_deleted_sas_give_their_room_to_any_size_of_window(new_pair, shm):
    new_pair.connect()
    before = used(shm)

    status, text = transact(new_pair, "put", receivers(new_pair, 600, WIDEST))
    assert status == 503 and "no room in /dev/shm" in text
    assert used(shm) == before

    # Each round takes more than half of the room.
    for count, window in (20, WIDEST), (300, 65536), (2500, 8192), (20, WIDEST):
        sas = receivers(new_pair, count, window)
        assert transact(new_pair, "put", sas)[0] == 200
        assert used(shm) > 8 << 20
        assert transact(new_pair, "put", [sa | {"replayWindow": 32} for sa in sas])[0] == 200
        assert used(shm) < 1 << 20
        assert transact(new_pair, "delete", sas)[0] == 200
        assert used(shm) == before


def test_a_gateway_that_has_filled_it_rekeys_and_restarts(new_pair, shm):
    west = new_pair.west
    new_pair.connect()
    added = fill(new_pair)
    assert used(shm) > 14 << 20

    eastbound, _ = new_pair.add_sas(replayWindow=WIDEST)
    assert_goes_on_exactly(new_pair, eastbound, 0)
    for sent in 1, 2:
        west.gateway.host.kill_all()
        west.gateway.start()
        assert_goes_on_exactly(new_pair, eastbound, sent)

    assert len(west.api.get("sas")["items"]) == len(added) + 4
    assert transact(new_pair, "delete", added)[0] == 200
    assert used(shm) < 1 << 20
    assert not list(west.gateway.state_directory.glob("sa-windows*"))


def test_it_restarts_from_a_file_of_version_1_whose_free_blocks_take_every_page(new_pair, shm):
    west, state = new_pair.west, new_pair.west.gateway.state_directory
    eastbound, _ = new_pair.connect()
    assert_goes_on_exactly(new_pair, eastbound, 0)
    assert west.gateway.process.stop() == 0

    # A stop leaves a copy of version 1. A free block has only its size, after 16 bytes of zeros.
    [run] = struct.unpack_from("<Q", (state / "sa-state").read_bytes(), 8)
    free_block = struct.pack("<16xi", 192 + (512 << 10)).ljust(192 + (512 << 10), b"\0")
    with contextlib.suppress(OSError):
        (shm / f"esp-state-{run:016x}").write_bytes((state / "sa-windows").read_bytes() + 32 * free_block)
    (state / "sa-windows").unlink()
    assert used(shm) == 16 << 20

    west.gateway.start()

    assert_goes_on_exactly(new_pair, eastbound, 1)
    assert used(shm) < 1 << 20

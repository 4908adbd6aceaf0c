"""What stays of a deleted SA's keys: nothing in the dataplane, on any engine, and little in the control plane."""

import os

import peer
import pytest
import remains
import suites
from paths import DEVICES, Path

from lab.sas import AES_GCM, Suite, inbound, new_sa, outbound
from lab.waiting import PATIENCE, wait_until

GCM = [AES_GCM, Suite("aes-gcm-8", 192), Suite("aes-gcm-16", 256)]
OTHERS = [suite for suite in suites.ALL if not suite.cipher.startswith(("aes-gcm", "aes-ccm-8", "aes-ccm-12"))]


def use(path, suite, salt):
    """Puts a pair of SAs, and passes packets that take the short and the long way through each kernel."""
    ends = path.site.wan[4], peer.ADDRESS[4]
    sas = outbound(new_sa(*ends, suite)), inbound(new_sa(*ends[::-1], suite))
    for sa in sas:
        if len(key := sa["encryption"].get("key", "")) > suite.key_bits // 4:
            sa["encryption"]["key"] = (key[:suite.key_bits // 4] + salt.hex())[:len(key)]
        path.api.put("sas", sa)
    payloads = [bytes(size) for size in (20, 1300, 160)]
    path.check_in(sas[1], [path.response(payload=payload) for payload in payloads])
    path.check_out(sas[0], [path.request(payload=payload) for payload in payloads])
    return {piece: name for sa in sas for piece, name in remains.pieces_of(sa, suite).items()}


@pytest.mark.parametrize("name, engine, used", [
    ("software", "auto", OTHERS + GCM), ("software", "intrinsics", GCM),
    *((device, "auto", GCM + OTHERS) for device in DEVICES), ("ixgbe", "auto", [AES_GCM]), ("fpga", "auto", GCM),
], ids=lambda value: value if isinstance(value, str) else "")
def test_no_part_of_a_deleted_key_stays_in_the_dataplane(lab, name, engine, used):
    path, salt, pieces = Path(lab, name), os.urandom(4), {}
    path.gateway.config["dataplane"]["crypto"] = engine
    path.gateway.start()
    [dataplane] = path.gateway.dataplane_ids()

    with path.in_use(is_shared=False):
        for suite in used:
            pieces |= use(path, suite, salt)
        # The search is worth something only if it finds the keys while they are in use.
        found = {what for what, _ in remains.search(dataplane, pieces, salt)}
        assert all(any(what.startswith(f"{suite} {way}") for what in found) for suite in used for way in ("in", "out"))

        path.gateway.remove_all("sas")

        def polls():
            return [worker["polls"] for worker in path.api.get("counters")["workers"]]

        before = polls()
        wait_until("each worker has polled again", lambda: all(now > then + 1 for now, then in zip(polls(), before)))
        wait_until("the NIC holds no key", lambda: name != "ixgbe" or path.card.count("keys") == 0)
        assert remains.search(dataplane, pieces, salt) == []


def test_deleted_keys_leave_the_control_plane_but_for_stray_copies(site):
    gateway = site.gateway
    sas = [outbound(new_sa(site.wan[4], peer.ADDRESS[4])) for _ in range(60)]
    gateway.config["sas"] = sas[:30]
    gateway.start()
    for sa in sas[30:]:
        gateway.api.put("sas", sa)

    def count_keys():
        memory = b"".join(content for _, content in remains.memory_of(gateway.process.popen.pid))
        return sum(key.encode() in memory or bytes.fromhex(key) in memory
                   for key in (sa["encryption"]["key"][:32] for sa in sas))

    assert count_keys() == len(sas)
    gateway.remove_all("sas")

    # The last key that a thread has handled may stay on its stack.
    wait_until("the keys have gone", lambda: count_keys() < 10, 3 * PATIENCE)

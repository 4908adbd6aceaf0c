"""Kills at random moments, under traffic and REST writes. ESP_KILLS and ESP_SEED choose how many, and which."""

import contextlib
import http.client
import os
import random
import signal
import statistics
import struct
import threading
import time

from lab import LabError
from lab.sas import inbound, new_sa, outbound, protect
from lab.traffic import Flow, waiting_datagrams
from lab.waiting import PATIENCE, wait_until

KILLS = int(os.environ.get("ESP_KILLS", 8))
SEED = int(os.environ.get("ESP_SEED", 4303))
MARK = b"numbered datagram "
# A power cut is a kill of both that also loses what was in shared memory.
VICTIMS = ["control", "dataplane", "both", "power"]


class Chatter(threading.Thread):
    """Numbered datagrams both ways, whether or not any arrive."""

    def __init__(self, *flows):
        super().__init__()
        self.flows, self.received, self.ending = flows, [[] for _ in flows], threading.Event()

    def run(self):
        number = 0
        while not self.ending.wait(0.01):
            for flow, received in zip(self.flows, self.received):
                for _ in range(2):
                    flow.send(MARK + b"%09d" % (number := number + 1))
                received += waiting_datagrams(flow.receiver)

    def let_pass(self, count=40):
        goals = [len(received) + count for received in self.received]
        wait_until("traffic flows both ways", lambda: all(len(r) >= goal for r, goal in zip(self.received, goals)))


class Ledger:
    """Transaction n adds an SA and a policy, deletes those of n - KEPT, and puts the busy SA again."""

    KEPT = 10

    def __init__(self, site, busy):
        self.site, self.busy, self.acknowledged, self.unsure = site, busy, 0, False

    def write_until(self, ending):
        while not ending.is_set():
            self.unsure = True
            try:
                status, _ = self.site.api.request("POST", "/v1/transactions", self.transaction(self.acknowledged + 1))
            except (OSError, http.client.HTTPException):
                return
            # An error promises that nothing has changed.
            self.unsure = False
            if status != 200:
                return
            self.acknowledged += 1

    def transaction(self, n):
        sa = inbound(new_sa("198.18.1.9", self.site.wan[4], id=f"n{n}", connection=f"n{n}", spi=0x100000 + n))
        policy = protect(["198.19.9.0/24"], ["198.19.10.0/24"], id=f"n{n}", connection=f"n{n}")
        return {"changes": [
            *({"op": "put", "kind": kind, "value": value}
              for kind, value in [("sas", sa), ("policies", policy), ("sas", self.busy)]),
            *({"op": "delete", "kind": kind, "id": f"n{n - self.KEPT}"} for kind in ("sas", "policies"))]}

    def check(self):
        sas, policies = (self.site.api.get(kind)["items"] for kind in ("sas", "policies"))
        found = [sorted(int(each["id"][1:]) for each in kind if each["id"][0] == "n") for kind in (sas, policies)]
        last = max(found[0], default=0)
        assert last in (self.acknowledged, self.acknowledged + self.unsure)
        assert found == [list(range(max(1, last - self.KEPT + 1), last + 1))] * 2
        assert {sa["state"] for sa in sas} == {"active"}
        self.acknowledged = last


def esp_of(frames, sa):
    """The sequence number, the IV and the frame of each of the SA's packets."""
    spi = int(sa["spi"], 16).to_bytes(4, "big")
    return [(*struct.unpack_from("!I8s", frame, 38), frame) for frame in frames
            if frame[12:14] == b"\x08\x00" and frame[23] == 50 and frame[34:38] == spi]


def refused(status):
    """With ESN, a packet from left of the window is taken for one of the next 2**32, and fails its ICV."""
    return status["replay"] + status["integrity"]


def kill(gateway, victim):
    if victim != "dataplane":
        gateway.process.popen.kill()
    if victim != "control":
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            for process in gateway.dataplane_ids():
                os.kill(process, signal.SIGKILL)
    if victim != "dataplane":
        gateway.process.wait()
    if victim == "power":
        gateway.cut_power()


def is_back(gateway, dead=None):
    """Starts `esp run` again if it has ended, as a service manager would."""
    if gateway.process.popen.poll() is not None:
        assert gateway.process.popen.returncode < 0 or "dataplane has stopped" in gateway.process.output(), (
            gateway.process.output())
        gateway.launch()
    with contextlib.suppress(OSError, http.client.HTTPException, LabError):
        return gateway.api.get("counters")["dataplane"]["processId"] != dead


def test_nothing_is_lost_or_reused(new_pair, watch, record_property):
    west, east, gateway, chance = new_pair.west, new_pair.east, new_pair.west.gateway, random.Random(SEED)
    new_pair.start()
    wire = watch(new_pair.wire, "west")
    eastbound, westbound = new_pair.connect(esn=True)
    ledger, chatter = Ledger(west, outbound(eastbound)), Chatter(Flow(west, east), Flow(east, west))
    victims = [victim for _ in range(0, KILLS, len(VICTIMS)) for victim in chance.sample(VICTIMS, len(VICTIMS))]
    restarts = []

    chatter.start()
    try:
        for victim in victims[:KILLS]:
            chatter.let_pass()
            before, dataplane = gateway.sa_status(westbound), west.api.get("counters")["dataplane"]["processId"]
            seen = len(wire.frames())
            ending = threading.Event()
            writer = threading.Thread(target=ledger.write_until, args=[ending])
            writer.start()
            time.sleep(chance.uniform(0, 0.4))
            kill(gateway, victim)
            killed_at = time.monotonic()
            ending.set()
            writer.join()
            recent = esp_of(wire.frames()[max(0, seen - 1000):], westbound)
            if strikes_twice := chance.random() < 0.25:
                is_back(gateway)
                time.sleep(chance.uniform(0, 1))
                kill(gateway, chance.choice(VICTIMS[:3]))
            dead = None if victim == "control" else dataplane
            wait_until("the gateway is back", lambda: is_back(gateway, dead), 3 * PATIENCE)
            if victim == "dataplane" and not strikes_twice:
                restarts.append(time.monotonic() - killed_at)
            if strikes_twice:
                chatter.let_pass()
                wait_until("the gateway is back", lambda: is_back(gateway))

            ledger.check()
            if victim != "power":
                assert gateway.sa_status(westbound)["packets"] >= before["packets"]
                for _, _, frame in [each for each in recent if each[0] >= before["lastSequence"]][:100]:
                    wire.inject(frame)
                wait_until("replays are refused", lambda: refused(gateway.sa_status(westbound)) > refused(before))
        chatter.let_pass()
    finally:
        chatter.ending.set()
        chatter.join()

    frames = wire.frames()
    sequences, ivs, _ = zip(*esp_of(frames, eastbound))
    assert len(set(ivs)) == len(ivs)
    assert all(0 < (later - earlier) % 2**32 < 2**31 for earlier, later in zip(sequences, sequences[1:]))
    assert east.gateway.drops("replay") == east.gateway.drops("integrity") == 0
    assert all(len(set(received)) == len(received) for received in chatter.received)
    assert not any(MARK in frame for frame in frames)
    assert ledger.acknowledged > 0
    record_property("figures", figures := (
        f"{KILLS} kills, {len(ivs)} packets, {ledger.acknowledged} transactions; the dataplane was back after a median "
        f"of {statistics.median(restarts or [0]):.2f} s, and at most {max(restarts, default=0):.2f} s"))
    print(figures)

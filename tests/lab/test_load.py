"""The load demo and the soak in short, and that they notice what they look for."""

import os
import re
import subprocess
import sys
from collections import Counter

import pytest

from bench.soak.footprint import MIB, Footprint
from bench.soak.streams import Stream
from lab import ROOT, LabError
from lab.load.chain import Chain
from lab.load.ledger import Ledger


def run(*arguments):
    result = subprocess.run([sys.executable, "-B", "-m", *arguments], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def ledger_in(output):
    """Checks the printed sums."""
    lines = re.search(r"^ *offered .*?unexplained +0$", output, re.DOTALL | re.MULTILINE)[0].splitlines()
    rows = {name.strip(): int(count.replace(",", "")) for name, count in (line.rsplit(None, 1) for line in lines)}
    assert rows.pop("offered") == sum(rows.values()) and rows["delivered"] > 0
    return rows


def test_the_load_demo_accounts_for_every_packet():
    output = run("lab.demo", "load", "1")

    ledger_in(output)
    assert "2 rekeyings" in output and "every buffer is back" in output


def test_the_soak_accounts_for_overloads_and_flaps():
    output = run("bench.soak", "--minutes", "0.03")

    assert {"generator: no room in the ring", "generator: in the ring of a cut link"} <= set(ledger_in(output))
    assert len(re.findall(r"steady +[\d.]+ +([\d,]+) +\1 +0 ", output)) == 9


def test_a_packet_that_vanishes_or_is_counted_twice_shows():
    assert Ledger(10, 7, Counter(full=2)).unexplained == 1
    assert Ledger(10, 7, Counter(full=2, replay=2)).unexplained == -1


def test_the_soak_refuses_frames_that_are_repeated_reordered_or_changed(lab):
    chain = Chain(lab, tunnels=1)
    stream = Stream(chain.west, chain.east, tunnels=1)

    with pytest.raises(LabError, match="twice or out of order"):
        stream.take([1, 1], b"")
    with pytest.raises(LabError, match="twice or out of order"):
        stream.take([2, 1], b"")
    with pytest.raises(LabError, match="changed on its way"):
        stream.take([0], stream.frames[0])
    assert stream.delivered == 0


def test_memory_that_grows_is_not_flat():
    footprint = Footprint("this test", os.getpid(), allowance=8 * MIB)
    footprint.sample(0)
    footprint.sample(1)
    assert footprint.is_flat()

    leak = b"x" * (64 * MIB)
    footprint.sample(2)
    del leak
    footprint.sample(2)

    assert not footprint.is_flat()

"""The demo, as a newcomer runs it."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from lab import ROOT
from lab.waiting import wait_until


class Demo:
    def __init__(self, folder, *arguments):
        self.folder = folder
        self.process = subprocess.Popen(
            [sys.executable, "-B", "-m", "lab.demo", *arguments], cwd=ROOT, env=os.environ | {"TMPDIR": str(folder)},
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True)
        # Its folder's name begins with that of its namespaces.
        self.name = wait_until("the demo has begun", lambda: list(folder.glob("esp-*")))[0].name.rsplit("-", 1)[0]

    def read_to(self, text):
        return any(text in line for line in self.process.stdout)

    def leftovers(self):
        return [*Path("/run/netns").glob(f"{self.name}-*"), *self.folder.glob("esp-*"), *self.processes()]

    def processes(self):
        """All that it started inherit its TMPDIR."""
        found = subprocess.run(["grep", "-lsFxz", f"TMPDIR={self.folder}", *Path("/proc").glob("[0-9]*/environ")],
                               capture_output=True, text=True)
        return found.stdout.split()


@pytest.fixture
def demo(lab):
    running = Demo(lab.folder)
    with running.process:
        yield running
        running.process.terminate()


def test_the_demo_shows_traffic_and_cleans_up(demo):
    output, _ = demo.process.communicate(timeout=120)

    assert demo.process.returncode == 0, output
    for expected in "PUT /v1/sas/", "3 received", "198.18.1.1 > 198.18.1.2: ESP(spi=", "Mbit/s", "packets":
        assert expected in output
    assert demo.leftovers() == []


def test_the_fpga_demo_shows_that_the_core_did_the_cipher(lab):
    demo = Demo(lab.folder, "fpga")

    output, _ = demo.process.communicate(timeout=120)

    assert demo.process.returncode == 0, output
    assert "3 received" in output and output.count("fpga wan") == 2 and "failed 0, dropped 0" in output
    assert demo.leftovers() == []


@pytest.mark.parametrize("during", ["1. Two gateways", "5. iperf3"])
def test_ctrl_c_cleans_up(demo, during):
    assert demo.read_to(during)
    wait_until("it runs other programs", lambda: len(demo.processes()) > 3)

    # A terminal signals the whole group.
    os.killpg(demo.process.pid, signal.SIGINT)

    output, _ = demo.process.communicate(timeout=60)
    assert demo.process.returncode == 130 and "Traceback" not in output, output
    assert demo.leftovers() == []

"""Runs a gateway with wire.so as its NIC."""

import contextlib
import functools
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from bench.loads import Load

HERE = Path(__file__).resolve().parent
OUTPUT = HERE.parent / "artifacts/bench"
PATIENCE = 180
CORE = 1

Result = dict[str, float]
Gateway = Callable[[Load], Result]


@functools.cache
def wire() -> Path:
    subprocess.run(["make", "--silent", "-C", HERE / "wire"], check=True)
    return OUTPUT / "wire.so"


@dataclass(frozen=True)
class Run:
    folder: Path
    process: subprocess.Popen[bytes]
    load: Load

    def wait_for(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE + self.load.seconds
        while not done():
            if self.process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"{(self.folder / 'log').read_text(errors='replace')[-3000:]}\nthe gateway forwarded nothing")
            time.sleep(0.1)

    def is_measured(self) -> bool:
        report = self.folder / "result.json"
        return report.exists() and report.stat().st_size > 0

    def result(self) -> Result:
        self.wait_for(self.is_measured)
        result: Result = json.loads((self.folder / "result.json").read_text())
        if result["wrong"] or not result["checked"]:
            sys.exit(f"{result['wrong']} of {result['checked']} checked packets were wrong")
        return {**result, "loss": max(0, 1 - result["returned"] / result["offered"])}


@contextlib.contextmanager
def on_the_wire(prepare: Callable[[Path], list[str]], load: Load) -> Iterator[Run]:
    """Runs the command that `prepare` returns, once it has written its files into a fresh folder."""
    with tempfile.TemporaryDirectory(prefix="wire") as name:
        folder = Path(name)
        variables = {"LD_PRELOAD": str(wire()), "WIRE_RESULT": str(folder / "result.json"), **load.variables()}
        with open(folder / "log", "w") as log:
            process = subprocess.Popen(prepare(folder), stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                       start_new_session=True, env={**os.environ, **variables})
        try:
            yield Run(folder, process, load)
        finally:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.terminate()
                process.wait(5)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

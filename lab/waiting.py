"""Waiting for a condition, where a fixed sleep would be too long on a fast machine and too short on a busy one."""

import time
from collections.abc import Callable
from typing import TypeVar

from lab import LabError

T = TypeVar("T")

# Seconds. Only a failure waits this long.
PATIENCE = 20.0


def wait_until(what: str, probe: Callable[[], T | None], seconds: float = PATIENCE) -> T:
    """The first true value that `probe` gives."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {seconds:g} s in vain until {what}")
        time.sleep(0.02)
    return found

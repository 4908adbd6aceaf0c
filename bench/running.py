"""Runs a measurement that needs a lab."""

import signal
import sys
from collections.abc import Callable

from lab import LabError
from lab.demo import INTERRUPTIONS, ignore_interruptions, interrupt
from lab.hosts import Lab


def run_in_lab(measure: Callable[[Lab], None]) -> int:
    """Returns the exit code. A failure shows the gateways' logs."""
    for number in INTERRUPTIONS:
        signal.signal(number, interrupt)
    try:
        with Lab() as lab:
            try:
                measure(lab)
            except (LabError, OSError):
                for log in sorted(lab.folder.glob("*/*.log")):
                    print(f"{log.parent.name}: {log.read_text(errors='replace')[-2000:].rstrip()}", file=sys.stderr)
                raise
            finally:
                ignore_interruptions()
    except KeyboardInterrupt:
        return 130
    except (LabError, OSError) as error:
        print(f"Failed: {error}", file=sys.stderr)
        return 1
    return 0

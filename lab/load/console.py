"""A program that takes commands on its standard input."""

import contextlib
import os
import re
import select
import subprocess
import time

from lab import LabError
from lab.hosts import Host
from lab.waiting import PATIENCE


class Console:
    def __init__(self, host: Host, name: str, command: list[str]) -> None:
        self.name, self._unread = name, ""
        self.popen = subprocess.Popen(
            host.command("stdbuf -oL") + command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, bufsize=0, cwd=host.folder, start_new_session=True)
        host.lab.enter_context(self.popen)
        host.lab.callback(self.popen.kill)

    def tell(self, line: str) -> None:
        assert self.popen.stdin
        # If it has ended, `expect` says so, with its last words.
        with contextlib.suppress(BrokenPipeError):
            self.popen.stdin.write(f"{line}\n".encode())

    def expect(self, pattern: str) -> re.Match[str]:
        """Reads up to the next match."""
        assert self.popen.stdout
        deadline = time.monotonic() + 3 * PATIENCE
        while not (found := re.search(pattern, self._unread, re.DOTALL)):
            if not select.select([self.popen.stdout], [], [], max(0, deadline - time.monotonic()))[0]:
                raise self._failure("does not answer")
            if not (more := os.read(self.popen.stdout.fileno(), 1 << 16)):
                raise self._failure("has ended")
            self._unread += more.decode(errors="replace")
        self._unread = self._unread[found.end():]
        return found

    def ask(self, line: str, pattern: str) -> re.Match[str]:
        self.tell(line)
        return self.expect(pattern)

    def quit(self) -> None:
        self.popen.communicate(b"quit\n", PATIENCE)

    def _failure(self, what: str) -> LabError:
        plain = re.sub(r"\x1b(\[[\d;?]*)?.", "", self._unread)
        return LabError(f"{self.name} {what}:\n{plain[-2000:].strip()}")

"""A host of the lab as a whole Debian machine: systemd, over a copy of this machine's files that ends with the lab."""

import contextlib
import os
import secrets
import shlex
import shutil
import subprocess
from pathlib import Path

from lab import ARTIFACTS, ROOT, LabError
from lab.hosts import Host, Process
from lab.waiting import PATIENCE, wait_until

DOTNET = (ARTIFACTS / "runtime").resolve()


class Container:
    """It has neither the checkout nor .NET, unless it is a developer's."""

    def __init__(self, host: Host, is_developers: bool = False) -> None:
        self.host = host
        self._environment = ["PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin", "LANG=C.UTF-8", "HOME=/root"]
        folders = [f"-{ROOT}", f"-{DOTNET}"]
        if is_developers:
            # NuGet's cache is in the home of whoever has built the checkout.
            home = os.path.expanduser(f"~{os.environ.get('SUDO_USER', '')}")
            cache = os.environ.get("NUGET_PACKAGES", f"{home}/.nuget/packages")
            self._environment += [f"{self._environment[0]}:{DOTNET}", f"HOME={home}", f"NUGET_PACKAGES={cache}"]
            folders = [f"+{folder}" for folder in sorted({home, cache, str(ROOT), str(DOTNET)})]

        self._group = _own_control_group() / f"{host.namespace}-{secrets.token_hex(2)}"
        self._group.mkdir()
        host.lab.callback(self._remove)
        scratch = host.folder / "container"
        scratch.mkdir()
        self._starter = Process(
            ["sh", "-c", 'echo $$ >"$0" && exec "$@"', str(self._group / "cgroup.procs"),
             *host.command("unshare --mount --pid --ipc --uts --cgroup --fork --kill-child sh"),
             str(ROOT / "lab/container.sh"), str(scratch), *folders], host.folder / "container.log")
        self._init = wait_until("systemd runs", self._find_init, 3 * PATIENCE)
        wait_until("it has booted", lambda: self.attempt("systemctl is-active multi-user.target").returncode == 0)

    def path(self, inside: str) -> Path:
        """How one of its files is reached from outside."""
        return Path(f"/proc/{self._init}/root{inside}")

    def take(self, file: Path) -> str:
        """Copies a file in, and returns its path there."""
        shutil.copy(file, self.path("/tmp"))
        return f"/tmp/{file.name}"

    def attempt(self, script: str, seconds: float = 6 * PATIENCE) -> subprocess.CompletedProcess[str]:
        # Through a file, since a program left in the background would keep a pipe open.
        with (self.host.folder / "container.out").open("w+", errors="replace") as output:
            code = subprocess.run(
                ["nsenter", f"--target={self._init}", "--all", "--root", "--wd", "env", "-i", *self._environment,
                 "bash", "-euo", "pipefail", "-c", script],
                stdin=subprocess.DEVNULL, stdout=output, stderr=output, timeout=seconds).returncode
            output.seek(0)
            return subprocess.CompletedProcess(script, code, output.read())

    def run(self, script: str, seconds: float = 6 * PATIENCE) -> str:
        """Both outputs of a script for bash, all of whose commands must succeed."""
        result = self.attempt(script, seconds)
        if result.returncode != 0:
            journal = self.attempt("journalctl --no-pager --lines=30").stdout
            raise LabError(f"exit code {result.returncode} from {script}\n{result.stdout}\n{journal}")
        return result.stdout

    def show(self, unit: str, name: str) -> str:
        """One of a unit's properties."""
        return self.run(f"systemctl show --value --property={name} {shlex.quote(unit)}").strip()

    def _find_init(self) -> int | None:
        if self._starter.popen.poll() is not None:
            raise LabError(f"the container has ended:\n{self._starter.output()}")
        if not (self._group / "init.scope").exists():
            return None
        starter = self._starter.popen.pid
        return int(subprocess.check_output(["pgrep", "--parent", str(starter)]))

    def _remove(self) -> None:
        def is_gone() -> bool:
            for folder, _, _ in os.walk(self._group, topdown=False):
                with contextlib.suppress(OSError):
                    os.rmdir(folder)
            return not self._group.exists()

        self.host.kill_all()
        self._starter.wait()
        wait_until("its control groups are empty", is_gone)


def _own_control_group() -> Path:
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    for _, folder, kind, *_ in mounts:
        if kind == "cgroup2":
            return Path(folder + Path("/proc/self/cgroup").read_text().split("0::")[-1].strip())
    raise LabError("systemd needs a cgroup2 file system, and none is mounted")

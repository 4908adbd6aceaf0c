"""Debian's charon on a host of the lab, in a mount namespace of its own, and swanctl to steer it."""

import re
import shlex
import shutil
import signal
from pathlib import Path

from lab import ARTIFACTS, LabError
from lab.hosts import Host, Process
from lab.ike.settings import sections
from lab.waiting import PATIENCE, wait_until

CHARON = ARTIFACTS / "strongswan/charon"
PLUGIN = ARTIFACTS / "strongswan/libstrongswan-kernel-esp.so"
SWANCTL = Path("/usr/sbin/swanctl")
PLUGINS = Path("/usr/lib/ipsec/plugins")

_CREDENTIALS = "random nonce openssl pem pkcs1 pkcs8 x509".split()
_ALWAYS = [*_CREDENTIALS, "kdf", "kernel-netlink", "socket-default", "vici"]


class Charon:
    """`kernel` is the plugin that takes its SAs, and `settings` a part of strongswan.conf that loads it."""

    process: Process

    def __init__(self, host: Host, kernel: Path, settings: str) -> None:
        self.host, self.settings = host, settings
        self.folder = host.folder / "strongswan"
        self._socket = self.folder / "vici"
        self._environment = f"env STRONGSWAN_CONF={self.folder}/strongswan.conf SWANCTL_DIR={self.folder}"
        (self.folder / "plugins").mkdir(parents=True)
        for plugin in kernel, *(PLUGINS / f"libstrongswan-{name}.so" for name in _ALWAYS):
            shutil.copy(plugin, self.folder / "plugins")

    def start(self, connections: str, settings: str = "") -> None:
        (self.folder / "strongswan.conf").write_text(sections({
            "charon": {
                "load_modular": "yes",
                "plugins": {name: {"load": "yes"} for name in _ALWAYS}
                | {"vici": {"load": "yes", "socket": f"unix://{self._socket}"}},
                "filelog": {"stderr": {"default": 1, "time_format": "%T", "flush_line": "yes"}},
                # Sooner than by default, and for longer than any test waits.
                "retransmit_timeout": 0.5, "retransmit_base": 1, "retransmit_tries": 240,
            },
            "swanctl": {"load": " ".join(_CREDENTIALS), "socket": f"unix://{self._socket}"},
        }) + self.settings + settings)
        self._socket.unlink(missing_ok=True)
        script = (f"mount -t tmpfs run /run && mount --bind {self.folder}/plugins {PLUGINS}"
                  f" && exec {self._environment} {shlex.quote(str(CHARON))}")
        self.process = self.host.start(f"unshare --mount sh -c {shlex.quote(script)}")
        wait_until(f"charon on {self.host.name} listens", self._is_listening)
        self.load(connections)

    def load(self, connections: str) -> None:
        (self.folder / "swanctl.conf").write_text(connections)
        self.swanctl("--load-all")

    def swanctl(self, arguments: str) -> str:
        return self.host.run(self._swanctl(arguments))

    def attempt(self, arguments: str) -> str:
        """What swanctl says, whether or not it succeeds."""
        result = self.host.attempt(self._swanctl(arguments))
        return result.stdout + result.stderr

    def children(self) -> list[str]:
        """What swanctl shows of each installed one."""
        return re.findall(r"^  \S+: #\d+, reqid \d+, INSTALLED.*\n(?:    .*\n)*", self.swanctl("--list-sas"), re.M)

    def log(self) -> str:
        return self.process.output()

    def kill(self) -> None:
        if hasattr(self, "process"):
            self.process.stop(signal.SIGKILL)

    def _swanctl(self, arguments: str) -> str:
        # With a time-out, even --force would wait for a peer that has gone.
        waits = arguments.startswith(("--initiate", "--terminate")) and "--force" not in arguments
        return f"{self._environment} {SWANCTL} {arguments}" + f" --timeout {2 * PATIENCE:.0f}" * waits

    def _is_listening(self) -> bool:
        if self.process.popen.poll() is not None:
            raise LabError(f"charon on {self.host.name} has ended:\n{self.log()}")
        return "worker threads" in self.log()

"""The running guest, and its shell."""

import socket
from pathlib import Path

from lab import LabError
from lab.guest import image
from lab.hosts import Host
from lab.waiting import PATIENCE, wait_until

# Software emulation on a busy machine is slow.
_BOOT_SECONDS = 180


class Guest:
    """Its eth0 is the tap device of `host` that the caller made. It has no other way out."""

    def __init__(self, host: Host, tap: str, files: dict[str, Path] | None = None) -> None:
        """It has `files` too, each at the path that is its key."""
        kernel, initramfs = image.build()
        if files:
            initramfs = image.extend(initramfs, files, host.folder)
        shell = host.folder / f"{tap}.sock"
        self._qemu = host.start(
            "qemu-system-x86_64 -accel tcg -m 256 -nodefaults -display none -no-reboot"
            f" -kernel '{kernel}' -initrd '{initramfs}'"
            " -append 'console=ttyS0 quiet panic=-1 cryptomgr.notests mitigations=off no_timer_check'"
            f" -serial stdio -serial unix:{shell},server=on,wait=on"
            f" -netdev tap,id=net,ifname={tap},script=no,downscript=no,vnet_hdr=off"
            " -device virtio-net-pci,netdev=net,romfile=")
        connection = host.open_socket(socket.AF_UNIX, socket.SOCK_STREAM)
        wait_until("QEMU listens", lambda: self._check_running() and connection.connect_ex(str(shell)) == 0)
        self._shell = host.lab.enter_context(connection.makefile("rw"))
        connection.settimeout(_BOOT_SECONDS)
        self._reply("booting")
        connection.settimeout(3 * PATIENCE)

    def run(self, line: str) -> str:
        """The output of a line of shell that must succeed."""
        self._shell.write(line + "\n")
        self._shell.flush()
        return self._reply(line)

    def ip(self, *lines: str) -> str:
        # One process for all the lines: starting one is what takes the time here.
        quoted = " ".join(f'"{line}"' for line in lines)
        return self.run(f"printf '%s\\n' {quoted} >/batch; /sbin/ip -batch /batch")

    def _check_running(self) -> bool:
        if self._qemu.popen.poll() is not None:
            raise LabError(f"QEMU has ended:\n{self._qemu.output()}")
        return True

    def _reply(self, request: str) -> str:
        output = ""
        for line in self._shell:
            if line == "exit code 0\n":
                return output
            output += line
            if line.startswith("exit code "):
                break
        raise LabError(f"guest: {request}\n{output}\nIts console:\n{self._qemu.output()}")

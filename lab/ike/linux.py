"""strongSwan in the guest, where Linux does the ESP."""

from pathlib import Path

from lab.guest import image
from lab.guest.machine import Guest
from lab.ike.charon import CHARON, PLUGINS, SWANCTL
from lab.ike.settings import sections
from lab.sites import Wire

# Without OpenSSL, which is slow to load under emulation.
PROPOSAL = "aes128-sha256-modp2048"
_LIBGCC = "lib/x86_64-linux-gnu/libgcc_s.so.1"
_PLUGINS = "random nonce aes sha1 sha2 hmac kdf gmp kernel-netlink socket-default vici"


def boot(wire: Wire, connections: str) -> Guest:
    """A guest on the wire, whose charon is yet to be started."""
    texts = {
        "etc/strongswan.conf": sections({
            "charon": {"load": _PLUGINS, "threads": 8, "filelog": {"stderr": {"default": 1, "flush_line": "yes"}}},
            "swanctl": {"load": "random"}}),
        "etc/swanctl/swanctl.conf": connections,
        # The usual services would take charon's port.
        "sbin/services": "#!/bin/sh\n",
    }
    plugins = [PLUGINS / f"libstrongswan-{name}.so" for name in _PLUGINS.split()]
    files = {"sbin/charon": CHARON, "sbin/swanctl": SWANCTL} | image.libraries_of(CHARON, SWANCTL, *plugins)
    # glibc loads it to end a thread.
    files[_LIBGCC] = Path("/", _LIBGCC)
    files |= {str(plugin.relative_to("/")): plugin for plugin in plugins}
    for name, text in texts.items():
        files[name] = wire.folder / Path(name).name
        files[name].write_text(text)
    wire.ip("tuntap add guest mode tap")
    wire.plug_in("guest")
    return Guest(wire, "guest", files)


def start_charon(guest: Guest) -> None:
    guest.run("mkdir -p /var/run; /sbin/charon >/charon.log 2>&1 &")
    guest.run("until grep -qs 'worker threads' /charon.log; do sleep 0.1; done; /sbin/swanctl --load-all")

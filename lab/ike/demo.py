"""`./build.sh demo ike`: strongSwan keys a gateway, against a second strongSwan."""

import shlex

from lab.gateway import ESP
from lab.hosts import Lab
from lab.ike.sites import IkePair
from lab.narration import show, step

LAYOUT = """\
  host ────────── gateway west ══════════ strongSwan east, also a host
198.19.1.2         198.18.1.1     ESP      198.18.1.2          198.19.2.2"""


def show_ike(lab: Lab) -> None:
    step("1. A gateway with charon and the kernel-esp plugin, and an unmodified strongSwan with kernel-libipsec")
    show(LAYOUT)
    pair = IkePair(lab)
    pair.gateway.start()
    pair.start_daemons()
    show(pair.ours.swanctl("--list-conns"))
    step("2. West initiates: a packet meets the trap, and the gateway asks charon for an SA")
    pair.await_tunnel()
    show(pair.west.host.run(f"ping -n -c 3 -i 0.2 -w 20 {pair.east.address[4]}"))
    step("3. The tunnel is closed, and east initiates")
    pair.ours.swanctl("--terminate --ike branch")
    pair.theirs.swanctl("--initiate --child lan")
    show(pair.east.host.run(f"ping -n -c 3 -i 0.2 -w 20 {pair.west.address[4]}"))
    step("4. swanctl --list-sas on west, with the gateway's counters")
    show(pair.ours.swanctl("--list-sas"))
    step("5. esp sa list")
    show(pair.west.gateway.host.run(f"{shlex.quote(str(ESP))} sa list --api unix:{pair.west.api.path}"))

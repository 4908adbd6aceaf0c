"""`./build.sh demo groups`: a multicast stream goes on through three rekeys, and an outsider gets none of it."""

from lab import LabError
from lab.capture import Capture
from lab.groups import GroupFlow, Network, group_at, group_receiver, spis_at, wait_for_key
from lab.hosts import Lab
from lab.narration import show, step
from lab.sites import Site
from lab.traffic import NumberedTraffic, waiting_datagrams

LAYOUT = """\
                                  ╔═══ gateway east ───── host    member
host ───── gateway west ══════════╬═══ gateway north ──── host    member
sender        owner       ESP     ╚═══ gateway south ──── host    outsider"""
NAME, GROUP, PORT = "video", "233.252.0.1", 5004
REKEYS, OVERLAP_SECONDS = 3, 5


def type_at(network: Network, site: Site, line: str) -> None:
    show(f"{site.name}$ esp {line}\n" + network.esp(site, line))


def set_up(network: Network) -> None:
    west, east, north, south = network.sites
    step("2. One command at the owner, and one at each member")
    type_at(network, west, f"group create {NAME} {GROUP} --send {west.networks[0]} --member east,north"
                           f" --interval 1 --overlap {OVERLAP_SECONDS}")
    for member in east, north:
        type_at(network, member, f"group join {NAME}-{member.name}.p7m")
    wait_for_key(NAME, spis_at(west, NAME)["current"], east, north)
    type_at(network, east, "group list")

    step("3. The outsider knows the address and the owner's public key, joins too, and listens")
    south.api.put("groups", {"id": NAME, "role": "member", "address": GROUP,
                             "trust": {"pgpKeys": [{"publicKey": group_at(west, NAME)["publicKey"]}]}})
    type_at(network, south, "sap listen --count 3")


def show_groups(lab: Lab) -> None:
    step("1. Four gateways on one network, each with a host, in network namespaces")
    show(LAYOUT)
    network = Network(lab, "west", "east", "north", "south")
    west, east, north, south = network.sites
    set_up(network)

    step(f"4. A numbered stream, through {REKEYS} rekeys")
    outsider, wire = group_receiver(south, GROUP, PORT), Capture(network.wire, "south")
    with NumberedTraffic(GroupFlow(west, GROUP, PORT, east, north)) as stream:
        for _ in range(REKEYS):
            type_at(network, west, f"group rekey {NAME}")
            wait_for_key(NAME, group_at(west, NAME)["sas"][-1]["spi"], west, east, north)
            stream.let_pass(50)
            show(f"All have changed over, and {len(stream.received):,} datagrams have arrived so far.")

    step("5. The count")
    frames, overheard = wire.frames(), waiting_datagrams(outsider)
    # In IPv4 without options, the protocol and the SPI.
    spis = {frame[34:38] for frame in frames if frame[12:15] == b"\x08\x00\x45" and frame[23] == 50}
    readable = sum(stream.MARK in frame for frame in frames)
    show(f"sent {len(stream.sent):,}, lost {len(set(stream.sent) - set(stream.received))} at east and north\n"
         f"The outsider's port saw {len(frames):,} frames under {len(spis)} SPIs, and {readable} were readable.\n"
         f"Its group is {group_at(south, NAME)['state']}, and its host got {len(overheard)} datagrams.")
    if not stream.arrived_once_each() or overheard or readable or len(spis) != REKEYS + 1:
        raise LabError("the stream was not carried whole, under each key in turn, and to the members alone")

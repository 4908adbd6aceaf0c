"""Keeps the files of a group's owner and of a member, and an invitation that has not been used."""

import time
from pathlib import Path
from socket import IPPROTO_ESP, IPPROTO_UDP

from lab.capture import Capture
from lab.groups import GroupFlow, group_at
from lab.releases.files import keep, keep_gateway, use_relative_paths, write_json
from lab.releases.observer import Observer
from lab.releases.samples import CENTURY_DAYS
from lab.sites import Pair, on_wire
from lab.waiting import wait_until

# The first is signed with a PGP key, and the second with a certificate.
GROUPS = {"video": "239.192.0.1", "audio": "ff15::1234"}
PORT = 5004


def record_groups(pair: Pair, observer: Observer, target: Path) -> None:
    """West owns both groups, and east is a member. The first is left in the middle of a rekey."""
    owner, member, folder = pair.west, pair.east, pair.west.gateway.host.folder
    wire = Capture(pair.wire, owner.name)
    for gateway in pair.gateways:
        use_relative_paths(gateway)
    pair.start()
    (folder / "password").write_bytes((target / "common/password").read_bytes())
    _create(pair, observer)
    _wait_for_member(pair)
    # Each round repeats the same UDP payloads, and the first group's are those over IPv4.
    superseded = {frame[42:]: frame.hex() for frame in wire.frames() if _protocol_of(frame) == (4, IPPROTO_UDP)}
    observer.ask(owner.gateway, "group rekey", "video --exclude gone")
    _wait_for_member(pair)
    for address in GROUPS.values():
        GroupFlow(owner, address, PORT, member).carry(b"recorded")

    write_json(target / "groups/packets.json", {
        "unixSeconds": int(time.time()), "superseded": list(superseded.values()),
        "esp": [frame.hex() for frame in wire.frames() if _protocol_of(frame)[1] == IPPROTO_ESP]})
    for site, name in (owner, "owner"), (member, "member"):
        write_json(target / f"groups/{name}/reported.json", {"groups": site.api.get("groups")["items"]})
    _look_at_groups(pair, observer)
    for site, name in (owner, "owner"), (member, "member"):
        site.gateway.process.stop()
        observer.note_audit(site.gateway)
        keep_gateway(site.gateway, target / "groups" / name)
    keep(folder, target / "bundles", "video-east.p7m", "video-north.p7m", "audio-north.p7m")


def _create(pair: Pair, observer: Observer) -> None:
    owner, member = pair.west.gateway, pair.east.gateway
    observer.run(owner, "cert issue", f"--ca --out ca.crt --days {CENTURY_DAYS}")
    observer.run(owner, "cert issue", f"--issuer ca.crt --ip ff15::/16 --out signer.crt --days {CENTURY_DAYS}")
    # No rekey is ever due, and the one that is under way does not move on while a test runs.
    usual = "--interval 1 --overlap 3600 --rekey 0 --timeout 86400 --password-file password"
    observer.ask(owner, "group create", f"video {GROUPS['video']} --send {pair.west.networks[0]} --member gone"
                                        f" --sender east={pair.east.wan[4]} --header draft {usual}")
    observer.ask(owner, "group invite", f"video north video-north.p7m --sends-from {on_wire(3)[4]}"
                                        " --password-file password")
    observer.ask(owner, "group create", f"audio {GROUPS['audio']} --send {pair.west.networks[1]} --member east,north"
                                        " --signer signer.crt --anchor ca.crt --algorithm chacha20-poly1305"
                                        f" --priority 400 {usual}")
    for name, options in ("video", f"--send {pair.east.networks[0]}"), ("audio", f"--sources {pair.west.networks[1]}"):
        observer.ask(member, "group join",
                     f"{owner.host.folder}/{name}-east.p7m {options} --password-file {owner.host.folder}/password")


def _wait_for_member(pair: Pair) -> None:
    for name in GROUPS:
        wait_until(f"the member has the keys of {name}",
                   lambda: bool(group_at(pair.east, name)["version"] == group_at(pair.west, name)["version"]))


def _look_at_groups(pair: Pair, observer: Observer) -> None:
    observer.ask(pair.west.gateway, "group list")
    observer.ask(pair.east.gateway, "group show", "video")
    # A round of the two groups has six packets.
    observer.ask(pair.east.gateway, "sap listen", f"--count 6 --identity {pair.west.gateway.host.folder}/signer.crt")


def _protocol_of(frame: bytes) -> tuple[int, int]:
    """The IP version, and the protocol that follows the IP header."""
    return (4, frame[23]) if frame[12:14] == b"\x08\x00" else (6, frame[20])

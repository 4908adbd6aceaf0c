"""Today's build takes over all that each release has stored. docs/releases.md describes the recordings."""

import gzip
import struct
import subprocess
import time
from pathlib import Path

import pytest

from lab.capture import Capture
from lab.cluster.etcd import Etcd
from lab.gateway import ESP
from lab.groups import GroupFlow, group_at, group_receiver
from lab.releases import RELEASES
from lab.releases.files import adopt_configuration, lay_out, read_json
from lab.releases.groups import GROUPS, PORT
from lab.releases.observer import Observer
from lab.releases.states import other_node, over_tls, reach_etcd
from lab.releases.traffic import KINDS, Traffic, entries_of, payload
from lab.sites import Site
from lab.traffic import answers
from lab.waiting import wait_until

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)

YEAR = 365 * 86400
esp = Observer()


def differences(recorded, today, path=""):
    """Today's may have more fields."""
    if isinstance(recorded, dict) and isinstance(today, dict):
        return [line for name in recorded for line in differences(recorded[name], today.get(name), f"{path}.{name}")]
    if isinstance(recorded, list) and isinstance(today, list) and len(recorded) == len(today):
        return [line for at, pair in enumerate(zip(recorded, today)) for line in differences(*pair, f"{path}[{at}]")]
    return [] if recorded == today else [f"{path} was {recorded!r}, and is {today!r}"]


def without(entry, *names):
    return {name: value for name, value in entry.items() if name not in names}


def set_clock(gateway, unix_seconds):
    """Only this gateway's wall clock is moved, from its next start on."""
    [library] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
    gateway.environment = (f"env LD_PRELOAD={library} FAKETIME={unix_seconds - time.time():+.0f}"
                           " FAKETIME_DONT_FAKE_MONOTONIC=1 FAKETIME_FORCE_MONOTONIC_FIX=0")


class Successor:
    """Today's build on the west site, in the place of the release as it was at one step of the recording."""

    def __init__(self, pair, release, step):
        self.pair, self.gateway, self.step = pair, pair.west.gateway, release / step
        self.iv_ranges = iv_ranges_in(self.step / "esp-state")
        self.reported = read_json(self.step / "reported.json")
        self.tunnels = read_json(release / "common/tunnels.json")["tunnels"]
        self.traffic = Traffic(pair, self.tunnels)
        adopt_configuration(pair.east.gateway, release / "common/peer.json")
        pair.east.gateway.launch()
        lay_out(self.gateway, release / "common")
        self.gateway.host.ip("link set lo up")

    def take_files(self):
        lay_out(self.gateway, self.step)
        adopt_configuration(self.gateway, self.gateway.config_file)

    def check(self, is_exact):
        """`is_exact` is for a state that loses nothing; otherwise what the last checkpoint had must be there."""
        self.pair.east.gateway.wait_until_healthy()
        self._check_entries(is_exact)
        self._check_tenant()
        for tunnel in self.tunnels:
            self._check_inbound(tunnel, is_exact)
            self._check_outbound(tunnel, is_exact)

    def _check_entries(self, is_exact):
        today = {kind: {entry["id"]: entry for entry in entries} for kind, entries in entries_of(self.gateway).items()}
        for kind in KINDS:
            assert list(today[kind]) == [entry["id"] for entry in self.reported[kind]]
            lasting = {entry["id"]: self._lasting(entry, is_exact) if kind == "sas" else entry
                       for entry in self.reported[kind]}
            assert differences(lasting, today[kind], kind) == []
        for sa in self.reported["sas"]:
            assert today["sas"][sa["id"]]["ageSeconds"] >= sa["ageSeconds"] > 0, sa["id"]
        assert differences(self.reported["audit"], self.gateway.api.get("audit"), "audit") == []

    @staticmethod
    def _lasting(sa, is_exact):
        sa = without(sa, "ageSeconds", "idleSeconds", "engine", "fallback")
        if sa["id"].startswith("dummies"):
            return without(sa, "counters", "lastSequence")
        if is_exact:
            return sa
        sa["counters"] = without(sa["counters"], "replay", "integrity")
        return sa if sa["direction"] == "in" else without(sa, "lastSequence")

    def _check_tenant(self):
        seen = esp.run(self.gateway, "sa list", over_tls("tenant"))["items"]
        assert [sa["id"] for sa in seen] == self.reported["tenant"]
        assert esp.attempt(self.gateway, "sa list", over_tls("revoked"), "a revoked certificate").returncode == 1
        # Only a connection that is still known to be a tenant's refuses even an administrator's wider policy.
        wider = {"local": ["198.18.99.0/24"], "remote": ["198.19.2.0/24"], "action": "protect", "connection": "tenant"}
        assert self.gateway.api.request("PUT", "/v1/policies/wider", wider)[0] == 409

    def _check_inbound(self, tunnel, is_exact):
        sa, taken = {"id": f"{tunnel['name']}-in"}, self.reported["taken"]
        late, new = taken[-1] - 1, len(tunnel["inbound"]) - 1
        before = self.gateway.sa_status(sa)
        for number in *taken, late, new:
            self.traffic.inject(tunnel["inbound"][number])

        # Only the exact window knows that the late packet has not come yet.
        accepted = [late, new] if is_exact else [new]
        assert [self.traffic.delivered(tunnel) for _ in accepted] == [payload(tunnel, number) for number in accepted]
        assert self.gateway.sa_status(sa)["replay"] - before["replay"] == len(taken) + 2 - len(accepted), sa["id"]

    def _check_outbound(self, tunnel, is_exact):
        [earlier] = [each["packets"] for each in self.reported["sent"] if each["name"] == tunnel["name"]]
        packet = self.traffic.send(tunnel)

        step = packet["sequence"] - earlier[-1]["sequence"]
        assert step == 1 if is_exact else step > 0, tunnel["name"]
        assert packet["iv"] not in [each["iv"] for each in earlier], tunnel["name"]
        # The top 24 bits of an IV name its range.
        assert int(packet["iv"], 16) >> 40 not in [prefix >> 40 for prefix in self.iv_ranges], tunnel["name"]

    def check_record_of_ivs(self):
        """A range can be drawn again only if the record has lost it."""
        ranges = iv_ranges_in(self.gateway.state_directory)
        assert set(ranges) > set(self.iv_ranges) > set() and len(ranges) == len(set(ranges))


def iv_ranges_in(state_directory):
    return [prefix for [prefix] in struct.iter_unpack("<Q", (state_directory / "iv-ranges").read_bytes()[8:])]


def test_the_state_after_a_stop_opens_exactly_and_its_connection_bundle_imports(new_pair, release):
    successor = Successor(new_pair, release, "stopped")
    successor.take_files()
    successor.gateway.start()

    successor.check(is_exact=True)
    successor.check_record_of_ivs()

    esp.ask(new_pair.east.gateway, "connection import",
            f"{release}/bundles/connection.p7m --password-file {release}/common/password")
    assert answers(new_pair.east.host, new_pair.west.address[6])


def test_the_state_after_a_power_cut_opens_under_its_sealed_master_key(new_pair, release):
    successor = Successor(new_pair, release, "power-cut")
    successor.take_files()
    successor.gateway.start()

    successor.check(is_exact=False)
    successor.check_record_of_ivs()


def test_a_backup_is_restored_whole(new_pair, release):
    successor = Successor(new_pair, release, "stopped")
    gateway = successor.gateway
    esp.ask(gateway, "restore", f"{release}/bundles/backup.p7m --password-file password")
    assert read_json(gateway.config_file) == read_json(release / "stopped/esp.json")
    adopt_configuration(gateway, gateway.config_file)
    gateway.start()

    successor.check(is_exact=False)


def test_a_node_takes_its_cluster_back_after_a_crash(lab, new_pair, release):
    etcd = Etcd(lab)
    etcd.restore(gzip.decompress((release / "cluster/etcd.db.gz").read_bytes()))
    successor = Successor(new_pair, release, "cluster")
    gateway = successor.gateway
    successor.take_files()
    reach_etcd(new_pair.west, etcd)

    def iv_ranges():
        return {each["key"]: each["mod_revision"] for each in etcd.ask("get --prefix /esp/released/ivs/")["kvs"]}

    recorded_ranges = iv_ranges()
    gateway.start()
    wait_until("the node holds its SAs", lambda: all(sa["state"] != "standby" for sa in entries_of(gateway)["sas"]))

    assert differences(read_json(release / "cluster/status.json"), gateway.api.get("cluster")) == []
    successor.check(is_exact=False)
    assert iv_ranges().items() > recorded_ranges.items()
    assert esp.ask(other_node(gateway, "c"), "cluster join")["counts"]["sas"] > 2 * len(successor.tunnels)


@pytest.mark.parametrize("secret", ["--password-file ../common/password", "--kek-file kek"], ids=["password", "kek"])
def test_a_sealed_file_opens(release, secret, tmp_path):
    subprocess.run([ESP, "bundle", "open", "sealed.p7m", tmp_path / "opened", "--require-mac", *secret.split()],
                   cwd=release / "bundles", check=True)

    assert (tmp_path / "opened").read_bytes() == (release / "common/ca.crt").read_bytes()


def test_the_other_configurations_are_valid(release):
    files = list((release / "configurations").iterdir())

    assert files and all(subprocess.run([ESP, "check", "--config", file]).returncode == 0 for file in files)


def start_with_groups(site, folder, unix_seconds):
    lay_out(site.gateway, folder)
    adopt_configuration(site.gateway, site.gateway.config_file)
    set_clock(site.gateway, unix_seconds)
    site.gateway.launch()
    return {group["id"]: group for group in read_json(folder / "reported.json")["groups"]}


def receives_recorded_packets(site, packets):
    """That takes the very keys of the recording. ESP to a group is not checked for replay."""
    receivers = [group_receiver(site, address, PORT) for address in GROUPS.values()]
    inject(site, packets["esp"])
    return [receiver.recv(100) for receiver in receivers] == [b"recorded"] * len(GROUPS)


def inject(site, frames):
    wire = Capture(site.wire, site.name)
    for frame in frames:
        wire.inject(bytes.fromhex(frame))


def join(site, release, invitation):
    esp.ask(site.gateway, "group join", f"{release}/bundles/{invitation}.p7m --password-file {release}/common/password")


def test_a_member_keeps_its_keys_and_its_memory_of_versions_without_the_owner(new_pair, release):
    member, packets = new_pair.east, read_json(release / "groups/packets.json")
    # Group keys time out, so this runs a minute after the recording.
    recorded = start_with_groups(member, release / "groups/member", packets["unixSeconds"] + 60)
    member.gateway.wait_until_healthy()

    assert differences(recorded, {name: group_at(member, name) for name in GROUPS}) == []
    assert receives_recorded_packets(member, packets)

    member.api.call("DELETE", "groups/video")
    join(member, release, "video-east")
    inject(member, packets["superseded"])
    assert "older than" in wait_until("it refuses a packet", lambda: group_at(member, "video").get("lastRefusal"))
    assert group_at(member, "video")["state"] == "waiting"


def test_ten_years_on_an_owner_keys_its_old_member_and_one_with_an_old_invitation(new_pair, release):
    owner, member, invited = new_pair.west, new_pair.east, Site(new_pair.wire, "north", 3)
    packets = read_json(release / "groups/packets.json")
    later = packets["unixSeconds"] + 10 * YEAR
    recorded = {site: start_with_groups(site, release / "groups" / name, later)
                for site, name in ((owner, "owner"), (member, "member"))}
    set_clock(invited.gateway, later)
    invited.gateway.start()
    for name in GROUPS:
        join(invited, release, f"{name}-north")
    for site in owner, member, invited:
        site.gateway.wait_until_healthy()
        wait_until(f"{site.name} has new announcements", lambda: all(
            group_at(site, name)["version"] > later * 1000 - 60_000 and group_at(site, name)["sas"] for name in GROUPS))

    for site, groups in recorded.items():
        lasting = {name: without(group, "version", "expires") for name, group in groups.items()}
        assert differences(lasting, {name: group_at(site, name) for name in GROUPS}, site.name) == []
    assert receives_recorded_packets(invited, packets)
    for address in GROUPS.values():
        assert GroupFlow(owner, address, PORT + 1, member, invited).carry(b"from the owner") == b"from the owner"
    assert GroupFlow(member, GROUPS["video"], PORT + 2, owner, invited).carry(b"from a member") == b"from a member"

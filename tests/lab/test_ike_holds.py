"""IKE beside a bypass of everything. In no case may the tunnel's traffic cross the gateway in the clear."""

import json
import re
import shlex
import shutil
import signal

import pytest

from lab.gateway import ESP
from lab.ike.leaks import LeakWatch
from lab.ike.settings import branch, far_end, lan, sections
from lab.ike.sites import Peer
from lab.sites import on_wire
from lab.traffic import answers
from lab.waiting import wait_until

pytest_plugins = ["keying"]

HERE, THERE = "198.19.1.2", Peer.address[4]
BYPASS = {"id": "clear", "local": ["0.0.0.0/0"], "remote": ["0.0.0.0/0"], "action": "bypass"}
NONE = (0, 0)


@pytest.fixture(scope="module", autouse=True)
def small_table(ike_lab):
    ike_lab.gateway.config["ike"] = {"maxPairs": 12}


@pytest.fixture
def ike(ike):
    """The bypass and its route are in the file, so that they outlast a lost state."""
    reload(ike, policies=[], routes=[])
    reload(ike, policies=[BYPASS], routes=[{"to": "0.0.0.0/0", "via": ike.wire.address[4]}])
    return ike


def reload(ike, **lists):
    gateway = ike.gateway
    gateway.config |= lists
    gateway.write_config()
    before = gateway.process.output().count("esp: reloaded")
    gateway.process.popen.send_signal(signal.SIGHUP)
    wait_until("it has reloaded", lambda: gateway.process.output().count("esp: reloaded") > before)


def esp(ike, line):
    result = ike.gateway.host.attempt(f"{shlex.quote(str(ESP))} {line} --config {ike.gateway.config_file}")
    return result.stdout + result.stderr


def holds(ike):
    return {hold["policy"]["remote"][0]: hold.get("peer") for hold in ike.west.api.get("ike/holds")["items"]}


def await_discards(ike, watch):
    before = ike.gateway.drops("discard")
    wait_until("the traffic is discarded, or leaks", lambda: ike.gateway.drops("discard") > before + 20
               or watch.leaks() != NONE)
    assert watch.leaks() == NONE


def test_with_the_peer_down_it_stays_closed_until_it_is_released(ike):
    changes, gateway = branch(dpd_delay="1s") + lan(start_action="start", dpd_action="restart"), ike.gateway
    ike.start_theirs()
    ike.start_ours(changes, sections({"charon": {"retransmit_tries": 3}}))
    wait_until("the child is up", ike.ours.children)

    with LeakWatch(ike) as watch:
        ike.theirs.kill()
        wait_until("its SAs are gone", lambda: not ike.keyed("sas"))
        await_discards(ike, watch)
        assert holds(ike) == {"198.19.2.0/24": "branch.example"}

        ike.ours.kill()
        ike.start_ours(changes)
        await_discards(ike, watch)
        # This one comes just behind the tunnel.
        reload(ike, policies=[BYPASS | {"priority": 827}])
        await_discards(ike, watch)

        gateway.process.stop(signal.SIGKILL)
        gateway.start()
        await_discards(ike, watch)
        (gateway.host.folder / "password").write_text("a password for the lab")
        bundle = f"{gateway.host.folder}/backup --password-file {gateway.host.folder}/password"
        assert "Backed up" in esp(ike, f"backup {bundle}")
        gateway.process.stop()
        shutil.rmtree(gateway.state_directory)
        assert "Restored" in esp(ike, f"restore {bundle}")
        gateway.start()
        await_discards(ike, watch)

        assert "held because IKE had a policy" in esp(ike, f"explain {THERE} {HERE} --direction in")
        assert "\nesp_ike_holds 1\n" in ike.west.api.request("GET", "/metrics")[1]
        [name] = re.findall(r"^(ike-\S+) +826 +198.19.1.0/24 +198.19.2.0/24 +- +branch.example$",
                            esp(ike, "hold list"), re.M)
        assert esp(ike, f"hold release {name}") == "Released 1 hold.\n"
        wait_until("the bypass has both directions", lambda: all(watch.leaks()))


def test_a_reauthentication_leaks_nothing(ike):
    ike.start_daemons(lan(start_action="none"))
    ike.ours.swanctl("--initiate --child lan")

    with LeakWatch(ike) as watch:
        for charon in ike.ours, ike.theirs:
            old = {sa["id"] for sa in ike.keyed("sas")}
            charon.swanctl("--rekey --ike branch --reauth")
            wait_until("there is a new child", lambda: len({sa["id"] for sa in ike.keyed("sas")} - old) == 2)
            ike.await_tunnel()

        assert watch.leaks() == NONE
    assert holds(ike) == {}


def test_a_reload_of_charon_leaks_nothing(ike):
    ike.start_ours()
    wait_until("the trap is there", lambda: ike.keyed("policies"))

    with LeakWatch(ike) as watch:
        for hours in range(2, 8):
            ike.ours.load(ike.connections + lan(rekey_time=f"{hours}h"))
        assert watch.leaks() == NONE and holds(ike) == {}

        ike.ours.load("")
        await_discards(ike, watch)
    assert holds(ike) == {"198.19.2.0/24": None}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_the_end_of_charon_leaks_nothing(ike, number):
    ike.start_daemons(lan(start_action="none"))
    ike.ours.swanctl("--initiate --child lan")

    with LeakWatch(ike) as watch:
        ike.ours.process.stop(number)
        assert watch.leaks() == NONE
        ike.start_ours(lan(start_action="none"))
        await_discards(ike, watch)
        ike.ours.swanctl("--initiate --child lan")
        ike.await_tunnel()
        ike.ours.swanctl("--terminate --ike branch")
        await_discards(ike, watch)


def test_the_advised_policy_closes_the_first_negotiation_and_a_lost_state(ike):
    def advice(text):
        return json.loads("[" + ",".join(re.findall(r"put into the file's policies: (.*)", text)) + "]")

    # At the bypass's own priority, a discard with a later id closes nothing.
    late = {"id": "tunnels", "local": ["198.19.1.0/24"], "remote": ["198.19.2.0/24"], "action": "discard"}
    reload(ike, policies=[BYPASS, late])
    ike.start_ours(lan(start_action="start"))
    with LeakWatch(ike) as watch:
        wait_until("both directions leak", lambda: all(watch.leaks()))
    wait_until("the log says so", lambda: late | {"priority": 999} in advice(ike.gateway.process.output()))
    [guard] = advice(esp(ike, f"check --swanctl {ike.ours.folder}/swanctl.conf"))
    assert advice(esp(ike, f"doctor --swanctl {ike.ours.folder}/swanctl.conf")) == [guard]

    reload(ike, policies=[BYPASS, guard])

    assert "warning" not in esp(ike, f"check --swanctl {ike.ours.folder}/swanctl.conf")
    with LeakWatch(ike) as watch:
        await_discards(ike, watch)
        # A peer that has not loaded its connections yet would turn charon away for good.
        ike.ours.kill()
        ike.start_daemons(lan(start_action="start"))
        ike.await_tunnel()
        ike.gateway.process.stop()
        shutil.rmtree(ike.gateway.state_directory)
        # Without charon, nothing brings the tunnel's policy back.
        ike.ours.process.popen.send_signal(signal.SIGSTOP)
        ike.gateway.start()
        await_discards(ike, watch)
        ike.ours.process.popen.send_signal(signal.SIGCONT)
        ike.await_tunnel()
        assert watch.leaks() == NONE
    assert answers(ike.west.host, ike.wire.address[4])
    assert "bypass" not in ike.gateway.process.output()
    reload(ike, policies=[BYPASS])
    wait_until("the log misses the guard", lambda: guard in advice(ike.gateway.process.output()))


def test_a_peer_that_keeps_choosing_selectors_stops_only_itself(ike):
    rover, identity = Peer(ike.wire.lab, "rover"), sections({"secrets": {"ike-branch": {"id-rover": "rover.example"}}})
    rover.plug_into(ike.wire, 5)
    # Its first selectors hold the other peer's, and come before them by their priority.
    chosen = ["198.19.2.0/23", *(f"198.19.3.{number}/32" for number in range(1, 7))]
    rover.host.ip(*(f"address add {network} dev lo" for network in chosen[1:]))
    child = {"local_ts": "198.19.1.0/24", "remote_ts": "198.19.2.0/23", "esp_proposals": "aes256gcm16-ecp384"}
    ike.start_theirs()
    ike.start_ours(identity + lan(start_action="none") + sections({"connections": {"rovers": {
        "proposals": "aes256gcm16-prfsha384-ecp384", "local": {"auth": "psk", "id": "hq.example"},
        "remote": {"auth": "psk", "id": "rover.example"}, "children": {"any": child | {"priority": 300}}}}}))
    rover.charon.start(ike.connections + identity + far_end(on_wire(5)[4]) + branch(
        local={"id": "rover.example"},
        children={f"c{number}": child | {"local_ts": network, "remote_ts": child["local_ts"]}
                  for number, network in enumerate(chosen)}))

    def connects(number):
        is_up = "initiate completed successfully" in rover.charon.attempt(f"--initiate --child c{number}")
        rover.charon.attempt(f"--terminate --child c{number}")
        return is_up

    assert [connects(number) for number in range(7)] == [True] * 6 + [False]

    assert holds(ike) == dict.fromkeys(chosen[:6], "rover.example")
    for log in ike.ours.log(), ike.gateway.process.output():
        assert 'no room to hold new selectors of the peer "rover.example"' in log
    assert connects(1)
    ike.theirs.swanctl("--initiate --child lan")
    assert answers(ike.west.host, THERE) and answers(ike.west.host, ike.wire.address[4])
    assert esp(ike, "hold release --peer rover.example") == "Released 6 holds.\n"
    assert connects(6)
    rover.charon.kill()

"""The package, installed by dpkg, under a real systemd."""

import json
import re

import pytest
from dissect import esp_packets
from installing import CONFIG, DEB, configure, forwards, machine_for
from scapy.layers.ipsec import ESP

from lab.hosts import Lab
from lab.sites import Pair
from lab.traffic import Flow, NumberedTraffic, answers
from lab.waiting import wait_until

CONTROL, DATAPLANE = "esp.service", "esp-dataplane.service"


@pytest.fixture(scope="module")
def installed():
    with Lab() as lab:
        pair = Pair(lab)
        machine = machine_for(pair)
        machine.run(f"dpkg --install {machine.take(DEB)}")
        assert [machine.show(unit, "ActiveState") for unit in (CONTROL, DATAPLANE)] == ["inactive"] * 2
        configure(machine, pair)
        machine.run("systemctl enable --now esp")
        # Readiness means that it takes changes.
        pair.eastbound, _ = pair.connect()
        yield machine, pair


@pytest.fixture
def machine(installed):
    """Leaves the gateway running with its first configuration."""
    machine, pair = installed
    first = json.dumps(pair.west.gateway.config)
    yield machine
    print(machine.run("journalctl --no-pager --lines=40"))
    pair.west.gateway.config = json.loads(first)
    if machine.path(CONFIG).read_text() != first or not pair.west.api.is_healthy():
        machine.run("systemctl stop esp")
        configure(machine, pair)
        machine.run("systemctl start esp")


@pytest.fixture
def pair(installed):
    return installed[1]


def both_ways(pair):
    return NumberedTraffic(Flow(pair.west, pair.east), Flow(pair.east, pair.west))


def status_of(machine, unit):
    return dict(re.findall(r"(\w+):\s*(.*)", machine.run(f"cat /proc/{machine.show(unit, 'MainPID')}/status")))


def crash_dataplane(machine, pair):
    def is_back():
        status, text = pair.west.api.request("GET", "/v1/counters")
        return status == 200 and json.loads(text)["dataplane"]["processId"] != before and pair.west.api.is_healthy()

    before = int(machine.show(DATAPLANE, "MainPID"))
    machine.run(f"kill -KILL {before}")
    wait_until("it is back", is_back, 60)


def test_it_forwards_without_root(machine, pair):
    control, dataplane = status_of(machine, CONTROL), status_of(machine, DATAPLANE)

    assert forwards(pair)
    assert set(control["Uid"].split() + dataplane["Uid"].split()) == {machine.run("id -u esp").strip()} != {"0"}
    assert int(control["CapPrm"], 16) == 0
    # NET_ADMIN, NET_RAW, IPC_LOCK, SYSLOG and BPF.
    assert int(dataplane["CapPrm"], 16) == sum(1 << capability for capability in (12, 13, 14, 34, 39))
    assert control["Seccomp"] == dataplane["Seccomp"] == "2"
    assert pair.eastbound["id"] in machine.run("esp sa list")


def test_other_users_reach_neither_keys_nor_api(machine):
    nobody = "setpriv --reuid=nobody --regid=nogroup --clear-groups"

    for command in f"cat {CONFIG}", "ls /var/lib/esp", "ls /run/esp":
        assert "Permission denied" in machine.attempt(f"{nobody} {command}").stdout


def test_systemd_finds_the_units_sound_and_confined(machine):
    assert machine.run(f"systemd-analyze verify {CONTROL} {DATAPLANE}") == ""
    # In tenths. Up to 5.0 is "OK", and a unit without hardening gets 9.6.
    machine.run(f"systemd-analyze security --threshold=20 {CONTROL}")
    machine.run(f"systemd-analyze security --threshold=30 {DATAPLANE}")


def test_the_dataplane_forwards_on_while_the_control_plane_is_stopped(machine, pair):
    dataplane = machine.show(DATAPLANE, "MainPID")

    with both_ways(pair) as traffic:
        machine.run("systemctl stop esp")
        assert machine.show(CONTROL, "Result") == "success"
        traffic.let_pass()
        machine.run("systemctl start esp")
        traffic.let_pass()

    assert traffic.arrived_once_each() and machine.show(DATAPLANE, "MainPID") == dataplane


def test_a_reload_applies_the_file_and_fails_if_it_is_invalid(machine, pair):
    pair.west.gateway.config["routes"] = [{"id": "added", "to": "198.19.9.0/24", "via": pair.wire.address[4]}]
    configure(machine, pair)
    machine.run("systemctl reload esp")
    wait_until("the route is there", lambda: pair.west.api.request("GET", "/v1/routes/added")[0] == 200)

    machine.path(CONFIG).write_text("{")

    assert machine.attempt("systemctl reload esp").returncode != 0
    assert machine.attempt("systemctl restart esp").returncode != 0
    assert forwards(pair)


def test_the_watchdog_is_fed_and_replaces_a_control_plane_that_hangs(machine, pair):
    assert machine.show(CONTROL, "WatchdogUSec") == "1min"
    machine.run("""mkdir -p /run/systemd/system/esp.service.d && cd "$_"
        printf '[Service]\\nWatchdogSec=2s\\nRestartSec=0\\n' >quick.conf
        systemctl daemon-reload && systemctl restart esp && rm quick.conf""")
    dataplane, feedings = machine.show(DATAPLANE, "MainPID"), set()

    def is_fed_again():
        feedings.add(machine.run("systemctl show --property=MainPID,WatchdogTimestampMonotonic esp"))
        processes = [re.search(r"MainPID=(\d+)", feeding)[1] for feeding in feedings]
        return next((process for process in processes if process != "0" and processes.count(process) >= 3), None)

    control = wait_until("one process has fed it more than once", is_fed_again, 60)
    machine.attempt(f"kill -STOP {control}")
    machine.run("systemctl daemon-reload")

    wait_until("another has started", lambda: machine.show(CONTROL, "MainPID") not in (control, "0"), 90)
    # That one may have begun under the short limit still.
    machine.run("systemctl restart esp")
    assert "Watchdog timeout" in machine.run("journalctl --sync && journalctl --unit=esp")
    assert forwards(pair) and machine.show(DATAPLANE, "MainPID") == dataplane


def test_a_crashed_dataplane_comes_back_with_its_numbers(machine, pair):
    assert forwards(pair)
    control = machine.show(CONTROL, "MainPID")
    last = pair.west.gateway.sa_status(pair.eastbound)["lastSequence"]

    crash_dataplane(machine, pair)

    assert pair.west.gateway.sa_status(pair.eastbound)["lastSequence"] == last
    assert forwards(pair) and machine.show(CONTROL, "MainPID") == control


def test_a_restart_brings_other_ports_and_none_needs_more_rights(machine, pair):
    pair.west.gateway.host.sysctl("net/ipv6/conf/default/disable_ipv6", 0)
    pair.west.gateway.port("wan").update(device="net_af_xdp0,iface=wan", hostInterface="esp0")
    pair.west.gateway.config["ports"].append({"name": "tap", "side": "protected", "device": "net_tap0,iface=spare"})
    configure(machine, pair)

    machine.run("systemctl restart esp")

    assert [port["driver"] for port in pair.west.api.get("ports")["items"]][1:] == ["net_af_xdp", "net_tap"]
    assert forwards(pair)
    crash_dataplane(machine, pair)
    assert forwards(pair) and pair.west.wan[4] in machine.run("ip address show esp0")


def test_a_missing_device_fails_the_start_and_the_journal_names_it(machine, pair):
    pair.west.gateway.port("wan")["device"] = "net_af_packet1,iface=absent"
    configure(machine, pair)

    assert machine.attempt("systemctl restart esp").returncode != 0

    wait_until("it is logged", lambda: "no network interface absent" in machine.run("journalctl --unit=esp"))


def test_the_service_serves_tls_with_files_that_root_has_made(machine, pair):
    pair.west.gateway.host.ip("link set lo up")
    machine.run("""cd /tmp
        esp cert issue --ca --out ca.crt
        esp cert issue --issuer ca.crt --server localhost --out /etc/esp/gateway.crt
        esp cert issue --issuer ca.crt --ip 0.0.0.0/0,::/0 --out admin.crt
        cp ca.crt /etc/esp""")
    pair.west.gateway.config["api"] = {"listen": ["unix:/run/esp/api.sock", "https://localhost:8443"],
                                       "tls": {"certificate": "gateway.crt", "clientAuthorities": ["ca.crt"]}}
    configure(machine, pair)

    machine.run("systemctl restart esp")

    listed = machine.run("cd /tmp && esp sa list --api https://localhost:8443 --ca ca.crt --cert admin.crt")
    assert pair.eastbound["id"] in listed
    assert machine.run("stat --format=%a /tmp/admin.key /etc/esp/gateway.key").split() == ["600", "640"]


def test_root_restores_a_backup_for_the_service_and_follows_none_of_its_links(machine, pair):
    options = f"--config {CONFIG} /tmp/backup --password-file /tmp/password"
    machine.run(f"echo correct horse battery staple >/tmp/password && esp backup {options} && systemctl stop esp")
    assert "systemctl stop esp esp-dataplane" in machine.attempt(f"esp restore --force {options}").stdout
    machine.run("systemctl stop esp-dataplane")
    held = machine.attempt(f"flock /var/lib/esp/control.lock esp restore --force {options}")
    assert "systemctl stop esp" in held.stdout and machine.run("stat --format=%U /var/lib/esp") == "esp\n"
    machine.run("""chmod 777 /var/lib/esp
        echo untouched >/tmp/other && ln -s /tmp/other /var/lib/esp/sa-state.new && chown -h esp "$_" """)
    assert "sa-state.new" in machine.attempt(f"esp restore --force {options}").stdout
    assert machine.path("/tmp/other").read_text() == "untouched\n"
    assert machine.run("stat --format='%U %a' /var/lib/esp") == "root 700\n"

    machine.run(f"rm /var/lib/esp/sa-state.new && esp restore --force {options} && systemctl start esp")

    assert forwards(pair)


def test_an_upgrade_keeps_the_state_and_replaces_the_dataplane_only_if_it_differs(machine, pair, watch):
    wire, dataplane = watch(pair.wire, "west"), machine.show(DATAPLANE, "MainPID")
    control, settings = machine.show(CONTROL, "MainPID"), machine.path(CONFIG).read_text()
    machine.run(f"dpkg-deb --raw-extract /tmp/{DEB.name} /tmp/next && sed -i 's/^Version: .*/&.1/' $_/DEBIAN/control")
    upgrade = "dpkg-deb -Znone --build /tmp/next /tmp/next.deb && dpkg --install /tmp/next.deb"

    assert forwards(pair)
    machine.run(upgrade)
    assert machine.show(CONTROL, "MainPID") != control and machine.show(DATAPLANE, "MainPID") == dataplane
    assert forwards(pair)

    machine.run(f"for program in /tmp/next/usr/lib/esp/bin/esp-dataplane*; do echo >>$program; done; {upgrade}")
    assert machine.show(DATAPLANE, "MainPID") != dataplane
    assert answers(pair.west.host, pair.east.address[4])

    numbers = [packet[ESP].seq for packet in esp_packets(wire, pair.eastbound)]
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    assert machine.path(CONFIG).read_text() == settings


def test_removal_stops_both_planes_and_only_a_purge_takes_the_state(new_pair):
    machine = machine_for(new_pair)
    machine.run(f"dpkg --install {machine.take(DEB)}")
    configure(machine, new_pair)
    machine.run("systemctl enable --now esp")

    machine.run("dpkg --remove esp")
    assert machine.attempt("pgrep --uid esp").returncode == 1
    assert machine.path("/var/lib/esp/store.db").exists() and machine.path(CONFIG).exists()

    machine.run("dpkg --purge esp")
    assert machine.run("find /etc /var/lib /var/log /usr/lib /usr/bin -maxdepth 4 -name esp -o -name esp.service") == ""

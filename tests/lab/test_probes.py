"""esp explain, trace and capture, as an operator uses them."""

import json
import signal
import subprocess

import pytest

from lab.gateway import ESP
from lab.traffic import Flow, answers
from lab.waiting import wait_until


def esp(site, line):
    return f"{ESP} {line} --api unix:{site.api.path}"


def started(site, line):
    process = site.gateway.host.start(esp(site, line))
    wait_until("it looks at packets", lambda: "Ctrl-C stops" in process.output())
    return process


def fields(path, *names):
    command = ["tshark", "-n", "-r", path, "-T", "fields", *(f"-e{name}" for name in names)]
    return [line.split("\t") for line in subprocess.check_output(command, text=True).splitlines()]


def test_explain_and_trace_find_why_a_tunnel_is_silent(pair):
    west, east = pair.west, pair.east
    eastbound, _ = pair.connect()
    assert answers(west.host, east.address[4])
    question = f"explain {west.address[4]} {east.address[4]}"
    assert west.gateway.host.run(esp(west, question)).splitlines() == [
        "  policy     lab: protect, outbound, connection lab",
        f"  sa         {eastbound['id']}: outbound, SPI 0x0000{eastbound['spi'][2:]}, to 198.18.1.2, active",
        "  route      198.18.1.0/24 directly on wan",
        "  sent       on wan to 02:00:00:00:02:02"]

    east.api.delete("sas", eastbound)
    answer = east.gateway.host.attempt(esp(east, f"{question} --json"))
    assert (answer.returncode, json.loads(answer.stdout)["reason"]) == (1, "no-sa")

    trace = started(east, "trace --dropped --protocol esp --count 1")
    Flow(west, east).send(b"lost")
    assert trace.wait() == 0
    assert f"on wan: 198.18.1.1 > 198.18.1.2 esp 0x0000{eastbound['spi'][2:]} #2" in trace.output()
    assert "no inbound SA is there for it\n  dropped    no-sa:" in trace.output()


@pytest.mark.parametrize("family", [4, 6])
def test_a_trace_follows_a_ping_and_its_answer(pair, family):
    eastbound, westbound = pair.connect(outer=family)
    assert answers(pair.west.host, pair.east.address[family])
    trace = started(pair.west, f"trace --address {pair.east.address[family]} --count 2 --json")
    assert answers(pair.west.host, pair.east.address[family])
    assert trace.wait() == 0

    out, back = (json.loads(line)["steps"] for line in trace.output().splitlines() if line.startswith("{"))
    assert [(step["step"], step.get("id") or step.get("port")) for step in out] == [
        ("received", "lan"), ("policy", "lab"), ("sa", eastbound["id"]), ("route", "wan"), ("sent", "wan")]
    assert [(step["step"], step.get("id") or step.get("port")) for step in back] == [
        ("received", "wan"), ("sa", westbound["id"]), ("decrypted", None), ("policy", "lab"), ("route", "lan"),
        ("sent", "lan")]


def test_tshark_reads_a_capture_of_both_sides(pair, tmp_path):
    eastbound, westbound = pair.connect()
    assert answers(pair.west.host, pair.east.address[4])
    path = tmp_path / "both.pcapng"
    path.touch(0o644)
    capture = started(pair.west, f"capture {path} --connection lab")
    assert answers(pair.west.host, pair.east.address[4])
    wait_until("the answer is in the file", lambda: f"SA {westbound['id']}".encode() in path.read_bytes())

    assert capture.stop(signal.SIGINT) == 0
    assert "Captured 4 packets." in capture.output()
    assert path.stat().st_mode & 0o777 == 0o600
    seen = fields(path, "frame.interface_name", "frame.packet_flags_direction", "_ws.col.Protocol", "frame.comment")
    assert seen == [
        ["clear", "0x00000002", "ICMP", f"SA {eastbound['id']}"], ["wan", "0x00000002", "ESP", ""],
        ["wan", "0x00000001", "ESP", ""], ["clear", "0x00000001", "ICMP", f"SA {westbound['id']}"]]


def test_a_capture_into_a_pipe_ends_with_its_reader(pair):
    pair.connect()
    flow = Flow(pair.west, pair.east)
    capture = esp(pair.west, "capture - --side clear --protocol udp")
    pipe = pair.west.gateway.host.start(
        f"bash -o pipefail -c '{capture} | tshark -n -l -r - -c 1 -T fields -e udp.payload'")

    wait_until("both have ended", lambda: flow.carry(b"seen") and pipe.popen.poll() is not None, 60)
    assert pipe.wait() == 0
    assert b"seen".hex() in pipe.output()

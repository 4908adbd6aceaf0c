"""All of the RFC 2544 runner but Pktgen itself, which Debian does not package."""

import io
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest
from scapy.layers.inet import IP, UDP
from scapy.utils import rdpcap

from bench.pktgen import report, tester
from bench.pktgen.__main__ import parse
from bench.pktgen.cases import MODES, SIDES, SIZES, Case
from bench.pktgen.search import MOST_TRIALS, Outcome, Trial, search
from lab import LabError
from lab.gateway import CORES
from lab.hosts import Host
from lab.load.memif import SLOTS, Link
from lab.waiting import wait_until

LINE_RATE = 148.8e6
CARDS = ["--gateway-ports", "0000:3b:00.0,0000:3b:00.1", "--generator-ports", "0000:AF:00.1, 0000:af:00.0"]


class Model:
    """A gateway and a generator of known speeds. Under overload the gateway does only a share of its best."""

    def __init__(self, gateway, generator=LINE_RATE, overloaded=1.0):
        self.gateway, self.generator, self.overloaded, self.trials = gateway, generator, overloaded, 0

    def __call__(self, rate):
        self.trials += 1
        sent = min(rate, self.generator)
        returned = sent if sent <= self.gateway else self.gateway * self.overloaded
        return Trial(returned, returned == rate, round(sent - returned))


@pytest.mark.parametrize("overloaded", [1.5, 1, 0.7])
@pytest.mark.parametrize("capacity", [1e4, 3.3e6, 22e6, 90e6])
def test_the_search_ends_just_below_the_gateways_capacity(capacity, overloaded):
    """With 1.5, it forwards more than it can without loss."""
    model = Model(capacity, overloaded=overloaded)

    outcome = search(model, LINE_RATE)

    assert 0.97 * capacity <= outcome.rate <= capacity and outcome.limit == "gateway"
    assert model.trials <= MOST_TRIALS + 1


def test_the_search_names_the_limit():
    def held_back(rate):
        """As over memif, where a full ring stops the generator and loses nothing."""
        return Trial(min(rate, 5e6), rate <= 5e6, busy_share=0.9 if rate > 5e6 else 0.01)

    assert search(Model(200e6), LINE_RATE) == Outcome(LINE_RATE, "link")
    assert search(Model(20e6, generator=8e6), LINE_RATE) == Outcome(pytest.approx(8e6, rel=0.02), "generator")
    assert search(held_back, LINE_RATE) == Outcome(pytest.approx(5e6, rel=0.02), "gateway")


def test_a_gateway_that_always_loses_a_frame_has_no_rate():
    assert search(lambda rate: Trial(min(rate, 5e6), False, 1), LINE_RATE) == Outcome(0, "gateway")
    assert search(lambda rate: Trial(0, False, 1), LINE_RATE) == Outcome(0, "gateway")


def test_a_generator_that_is_late_once_does_not_halve_the_result():
    model = Model(10e6)

    def attempt(rate):
        trial = model(rate)
        return Trial(trial.rate, False) if model.trials == 2 else trial

    assert search(attempt, LINE_RATE).rate == pytest.approx(10e6, rel=0.02)


def test_line_rates_are_those_of_ethernet():
    """RFC 2544, appendix B. ESP adds 54 bytes to a frame of 64."""
    assert [int(Case("clear", size).line_rate(10)) for size in ("64", "512", "1518")] == [14880, 2349, 812]
    assert Case("encrypt", "64").line_rate(10) == Case("clear", "118").line_rate(10)


def test_scapy_reads_the_capture():
    frames = rdpcap(io.BytesIO(Case("encrypt", "imix").pcap()))

    assert Counter(len(frame) + 4 for frame in frames) == {64: 7, 594: 4, 1518: 1}
    for frame in frames:
        rebuilt = frame[IP].copy()
        del rebuilt.chksum, rebuilt.len, rebuilt[UDP].len
        assert bytes(rebuilt) == bytes(frame[IP])


def test_the_gateway_carries_the_frames_of_every_case(lab):
    rig = tester.Tester(lab, tester.Rig(CORES[-1:], CORES[:1]))
    cases = {side: [Case(mode, size) for mode in MODES for size in SIZES if Case(mode, size).way[0] == side]
             for side in SIDES}
    frames = {side: [frame for case in cases[side] for frame in case.frames()] for side in SIDES}
    links = {side: Link(rig.host.folder / f"{side}.memif", (frames[side] * SLOTS)[:SLOTS], 0) for side in SIDES}

    for side in SIDES:
        links[side].send(len(frames[side]), is_numbered=False)

    wait_until("all have left", lambda: rig.gateway.counter("transmitted") == sum(map(len, frames.values())))
    assert [rig.gateway.counter(name) for name in MODES.values()] == [7 + 12] * 3
    assert rig.gateway.counter("fragmented") == 0


def test_replies_are_found_among_pktgens_screen_codes(lab):
    script = r"printf '\033[1;r\033[100;1HLua 5.4.4\n\nesp: ports 2\n'; read -r x; printf '\0337\nesp: %s1\n' " + '"$x"'
    pktgen = tester.Pktgen(Host(lab, "tester"), "pktgen", ["sh", "-c", script])

    assert pktgen.reply("ports") == 2
    assert pktgen.call("received", 4_000_000_000) == 40_000_000_001


@pytest.mark.parametrize("says, error", [
    (r"\033[0;39;49mPANIC in pktgen_config_ports()", r"pktgen has ended:\nPANIC in pktgen_config_ports"),
    (">>> User State for CLI not set for Lua, please build with Lua enabled", "built without Lua")])
def test_a_pktgen_that_cannot_work_says_why(lab, says, error):
    with pytest.raises(LabError, match=error):
        tester.Pktgen(Host(lab, "tester"), "pktgen", ["printf", says]).reply("ports")


def test_cards_are_numbered_as_dpdk_numbers_them():
    _, rig = parse([sys.executable, *CARDS])

    assert [rig.port_number(side) for side in SIDES] == [1, 0]
    assert "--allow=0000:af:00.1" in rig.pktgen_arguments(Path(), Case("clear", "64"))


@pytest.mark.parametrize("arguments, error", [
    (["--sizes", "64,9000"], "'9000' is not imix or 64 to 1518"), (["--modes", "esp"], "'esp' is not clear"),
    (["--seconds", "0"], "not a number above 0"), (CARDS[:2], "go together"), (["--chart", "/"], "not a file"),
    (["--generator-cores", str(CORES[-1])], "that the gateway does not use")])
def test_a_wrong_call_is_named(capsys, arguments, error):
    with pytest.raises(SystemExit, match="2"):
        parse([sys.executable, *arguments])

    assert error in capsys.readouterr().err


def test_the_report_has_each_figure_and_its_limit():
    outcomes = {Case("encrypt", "1280"): Outcome(4e6, "gateway"), Case("decrypt", "1280"): Outcome(2e6, "generator"),
                Case("encrypt", "imix"): Outcome(8e6, "gateway"), Case("decrypt", "imix"): Outcome(0, "gateway")}

    assert report.table(outcomes).splitlines() == [
        "| Frame | Encrypt, Mpps | Gbit/s | Limit | Decrypt, Mpps | Gbit/s | Limit |",
        "|---|---|---|---|---|---|---|",
        "| 1,280 bytes | 4.00 | 41.0 | gateway | 2.00 | 20.5 | generator |",
        "| IMIX | 8.00 | 23.2 | gateway | 0.00 | 0.0 | gateway |"]
    assert report.verdict(outcomes).startswith("The limit was the gateway in 3, and the generator in 1 of 4 cases.")
    picture = ElementTree.fromstring(report.picture(outcomes))
    assert [int(bar.get("width")) for bar in picture.findall("{*}rect")[-4:]] == [210, 105, 420, 0]
    assert "2.00 (generator)" in picture.itertext()

"""A gateway that cannot start says why in one line, and leaves nothing running."""

import re
from pathlib import Path

import pytest

from lab.gateway import CORES, Gateway
from lab.traffic import answers


def with_stand_in(stand_in, path):
    """A wrapper under which the gateway alone sees another file or folder at `path`."""
    return f"unshare --mount sh -c 'mount --bind {stand_in} {path} && exec \"$@\"' sh"


def refusal(gateway, wrapper=""):
    running = set(gateway.host.process_ids())
    process = gateway.launch(wrapper)

    assert process.wait() == 1, process.output()
    assert len(process.output().splitlines()) == 1 and "EAL" not in process.output(), process.output()
    assert set(gateway.host.process_ids()) == running
    return process.output()


@pytest.mark.parametrize("device, named", [
    ("net_af_packet1,iface=absent", "absent"), ("0000:fe:1f.7", "0000:fe:1f.7"), ("net_nonesuch0", "net_nonesuch")])
def test_a_missing_device(site, device, named):
    site.gateway.port("wan")["device"] = device

    assert named in refusal(site.gateway)


def test_an_absent_core(site):
    site.gateway.config["dataplane"]["cores"] = [CORES[-1] + 1]

    assert re.search(rf"(core|CPU) {CORES[-1] + 1}\b", refusal(site.gateway))


def test_a_busy_core_gets_a_warning_and_both_gateways_run(site):
    site.gateway.start()
    [core] = site.gateway.config["dataplane"]["cores"]
    second = Gateway(site.gateway.host, [{"name": "null", "side": "protected", "device": "net_null0"}], core, "second")

    second.start()

    assert f"core {core} is busy" in second.process.output()
    assert answers(site.host, site.lan[4])


def test_a_state_directory_in_use(site):
    site.gateway.start()
    second = Gateway(site.gateway.host, site.gateway.config["ports"], CORES[0], "second")
    second.config["stateDirectory"] = str(site.gateway.state_directory)

    assert str(site.gateway.state_directory) in refusal(second)
    assert answers(site.host, site.lan[4])


def test_huge_pages_demanded_where_there_are_none(site, tmp_path):
    site.gateway.config["dataplane"]["hugePages"] = True

    assert "huge pages" in refusal(site.gateway, with_stand_in(tmp_path, "/sys/kernel/mm"))


def test_too_little_memory(site, tmp_path):
    scarce = tmp_path / "meminfo"
    scarce.write_text(re.sub(r"(MemAvailable:\s*)\d+", r"\g<1>40000", Path("/proc/meminfo").read_text()))

    assert "too little memory" in refusal(site.gateway, with_stand_in(scarce, "/proc/meminfo"))

"""What is peculiar to one kind of device: its failures, its limits and its self-test."""

import json
import os
import signal
from contextlib import closing

import peer
import pytest
from paths import DEVICES, NICS, Path

from lab.cards import StandIn
from lab.gateway import ESP
from lab.hosts import Lab
from lab.sas import inbound, new_sa, outbound, protect
from lab.waiting import PATIENCE, wait_until

NO_CORE = "port wan: its frames do not pass the FPGA core"


@pytest.fixture(scope="module", params=NICS)
def running_nic(request):
    with Lab() as lab:
        made = Path(lab, request.param)
        made.gateway.start()
        yield made


@pytest.fixture
def nic(running_nic):
    wait_until("the NIC holds no key", lambda: running_nic.card.count("keys") == 0)
    with running_nic.in_use():
        yield running_nic
    running_nic.card.panel.is_stalled = running_nic.card.panel.refuses_marks = 0


def self_test(path, options=""):
    path.gateway.write_config()
    result = path.gateway.host.attempt(
        f"{path.gateway.environment} {ESP} offload self-test --config {path.gateway.config_file} {options}")
    return result.returncode, result.stdout + result.stderr


def test_a_key_stays_on_the_nic_while_its_frames_wait_in_the_ring(nic):
    old, _ = nic.connect()
    nic.card.panel.is_stalled = 1
    nic.lan.send(*[nic.request()] * 3)
    wait_until("the ring holds them", lambda: nic.gateway.sa_status(old)["packets"] == 3 <= nic.card.count("queued"))

    nic.api.delete("sas", old)
    new, _ = nic.connect()

    # An event of the clock shows that the gateway's upkeep has had many chances to free the slot.
    stream = nic.api.events()
    nic.api.put("sas", inbound(new_sa(peer.ADDRESS[4], nic.site.wan[4], esn=True, lifetime={"soft": {"seconds": 1}})))
    assert any(event["event"] == "soft-lifetime" for event in stream)
    assert nic.card.count("keys") == 4
    nic.card.panel.is_stalled = 0
    nic.expect_out(old, [nic.request()] * 3)
    wait_until("the old key has gone", lambda: nic.card.count("keys") == 3)
    nic.check_out(new, [nic.request()])


def test_a_frame_that_cannot_be_marked_is_dropped(nic):
    out, _ = nic.connect()
    nic.card.panel.refuses_marks = 1

    nic.lan.send(nic.request())

    nic.expect_drops(device=1)
    nic.card.panel.refuses_marks = 0
    nic.check_out(out, [nic.request()], 2)
    assert nic.wan.waiting() == []


def test_a_new_key_under_an_old_spi_runs_in_software(nic):
    old = nic.connect()
    new = [sa | {"encryption": new_sa("", "")["encryption"]} for sa in old]

    for sa in new:
        nic.api.put("sas", sa)

    nic.check_out(new[0], [nic.request()])
    nic.check_in(new[1], [nic.response()])
    assert all("SPI" in nic.gateway.sa_status(sa)["fallback"] for sa in new)


@pytest.mark.parametrize("room, destinations", [(1024, 1), (128, 129)])
def test_a_full_nic_leaves_the_rest_to_software(nic, room, destinations):
    sas = [inbound(new_sa(peer.ADDRESS[4], f"198.18.9.{n % destinations + 1}")) for n in range(room)]
    last = inbound(new_sa(peer.ADDRESS[4], nic.site.wan[4]))

    def fits():
        """Slots of an earlier test may still be retiring."""
        nic.api.call("POST", "transactions", {"changes": [{"op": "put", "kind": "sas", "value": sa} for sa in sas]})
        return nic.card.count("keys") == room

    wait_until("the NIC is full", fits)
    nic.api.put("sas", last)

    assert nic.gateway.sa_status(last)["fallback"] == "the NIC has no room for it"
    nic.check_in(last, [nic.response()])


def test_a_slow_crypto_device_pushes_back_and_a_dead_one_ends_the_dataplane(lab):
    path = Path(lab, DEVICES[0])
    device = StandIn(path.site, "slow")
    path.gateway.start()
    [dataplane] = path.gateway.dataplane_ids()

    with path.in_use(is_shared=False):
        out, _ = path.connect()
        # More than a worker keeps under way, and less than the port's ring holds.
        backlog = [path.request()] * 1500
        os.kill(dataplane, signal.SIGSTOP)
        path.lan.send(*backlog)
        os.kill(dataplane, signal.SIGCONT)
        sent = path.wan.receive(len(backlog))
        assert [int.from_bytes(peer.esp_of(packet)[4:8]) for packet in sent] == list(range(1, len(backlog) + 1))
        assert peer.unprotect(out, sent[-1], len(backlog)) == peer.forwarded(backlog[-1]) and device.count("queued")

        device.panel.is_stalled = 1
        path.lan.send(path.request())

        path.expect_complaint("a crypto device has stopped answering\n")


@pytest.mark.parametrize("name, complaint", [("ixgbe", "the NIC was reset"), ("fpga", "the FPGA core was reset")])
def test_a_card_that_is_reset_gets_its_sas_again(lab, name, complaint):
    path = Path(lab, name)
    out = outbound(new_sa(path.site.wan[4], peer.ADDRESS[4]))
    path.gateway.config["sas"] = [out]
    path.gateway.start()

    with path.in_use(is_shared=False):
        path.check_out(out, [path.request()])
        [first] = path.gateway.dataplane_ids()
        path.card.reset()

        path.expect_complaint(f"port wan{'' if name == 'fpga' else ' (net_af_packet1)'}: {complaint}")
        wait_until("the dataplane has ended", lambda: first not in path.gateway.host.process_ids())
        wait_until("the SA is back", lambda: path.api.request("GET", f"/v1/sas/{out['id']}")[0] == 200)
        path.gateway.wait_until_healthy()
        path.check_out(out, [path.request()], path.gateway.sa_status(out)["lastSequence"] + 1)
        assert path.card.count("sealed") == 2


def test_a_core_in_use_is_spared_the_self_test_and_its_loss_is_reported(lab):
    path = Path(lab, "fpga")
    path.gateway.start()

    with path.in_use(is_shared=False):
        out, _ = path.connect()
        status, output = self_test(path)
        assert status == 1 and "a gateway is using the core" in output
        path.check_out(out, [path.request()])

        path.card.process.stop(signal.SIGKILL)
        path.lan.send(path.request())

        path.expect_complaint("port wan: the FPGA core does not answer")


def test_a_port_whose_frames_pass_no_core_is_refused_before_anything_secret_is_sent(lab):
    path = Path(lab, "fpga")
    path.gateway.config |= {"sas": [outbound(new_sa(path.site.wan[4], peer.ADDRESS[4]))],
                            "policies": [protect(path.site.networks, peer.NETWORKS)]}
    path.card.bypass_core()
    lan = peer.Cable(path.site.host, "eth0", path.gateway.port("lan"))
    wan = peer.Cable(path.site.wire, "west", path.gateway.port("wan"))

    with closing(lan), closing(wan):
        process, request = path.gateway.launch(), path.request()

        def has_ended():
            lan.send(request)
            return process.popen.poll() is not None or wan.has_carried(peer.SECRET)

        wait_until("the gateway has ended", has_ended, 3 * PATIENCE)
        assert not wan.has_carried(peer.SECRET)
    assert process.wait() == 1 and f"esp: {NO_CORE}" in process.output()
    status, output = self_test(path, "--force")
    assert status == 1 and NO_CORE in output


def test_a_core_that_stops_counting_its_frames_gets_no_more_of_them(lab):
    path = Path(lab, "fpga")
    path.gateway.start()
    [first] = path.gateway.dataplane_ids()

    with path.in_use(is_shared=False):
        out, _ = path.connect()
        assert path.card.count("dropped") == 0
        path.card.bypass_core()

        # This packet is beyond help: the host cannot know of the fault until the core has failed to count it.
        path.lan.send(path.request(payload=b"the first to go astray"))
        wait_until("the host ciphers", lambda: "does not count" in path.gateway.sa_status(out).get("fallback", ""))
        path.check_out(out, [path.request()], 2)
        path.expect_complaint("port wan: the FPGA core does not count the frames that it is given")
        wait_until("the dataplane has ended", lambda: first not in path.gateway.host.process_ids())
        path.expect_complaint(NO_CORE)

        path.card.bypass_core(False)
        path.gateway.wait_until_healthy()
        path.check_out(out, [path.request()], path.gateway.sa_status(out)["lastSequence"] + 1)
        assert path.card.count("sealed") == 1


def test_the_self_test_can_be_forced_on_a_core_that_a_crash_has_left(lab):
    path = Path(lab, "fpga")
    path.card.write(0x1C, 7)

    assert [self_test(path, options)[0] for options in ("", "--force", "")] == [1, 0, 0]


def test_a_device_without_inline_ipsec_is_refused(site):
    site.gateway.port("wan")["offload"] = "inline"

    process = site.gateway.launch()

    assert process.wait() == 1
    assert process.output() == (
        "esp: port wan (net_af_packet1): offload is inline, but this device has no inline IPsec\n")


@pytest.mark.parametrize("name, said", [
    (DEVICES[0], "chacha20-poly1305/256"), (DEVICES[1], "aes-ctr/128+hmac-sha256-128"),
    ("ixgbe", "SAs for aes-gcm-16/128; its cipher was not tried"), ("fpga", "in 8 of 2048 slots")])
def test_the_self_test_passes(lab, name, said):
    path = Path(lab, name)

    status, output = self_test(path)

    assert status == 0 and output.startswith(f"{path.engine}: ok: ") and said in output, output


def test_the_self_test_names_a_device_that_fails(lab):
    path = Path(lab, "software")
    assert self_test(path)[0] == 1
    path.gateway.config["dataplane"]["cryptoDevices"] = ["crypto_nonesuch"]

    status, output = self_test(path, "--json")

    [result] = json.loads(output)["devices"]
    assert (status, result["device"], result["ok"]) == (1, "cryptodev crypto_nonesuch", False)
    assert "cannot be opened" in result["detail"]

"""strongSwan on a real Linux kernel as the peer, for raw ESP, ESN and the algorithms that kernel-libipsec lacks."""

import pytest
from dissect import esp_packets

from lab.ike import linux
from lab.ike.settings import branch, far_end, lan, sections
from lab.sites import on_wire, with_length
from lab.traffic import answers
from lab.waiting import wait_until

pytest_plugins = ["keying"]

OUTSIDE = on_wire(3)

# A proposal, and the gateway's names for it.
SUITES = {
    "aes128gcm16-esn": ("aes-gcm-16", None),
    "aes256gcm16-noesn": ("aes-gcm-16", None),
    "aes192gcm12-esn": ("aes-gcm-12", None),
    "aes128gcm8": ("aes-gcm-8", None),
    "aes128ccm8-esn": ("aes-ccm-8", None),
    "aes192ccm12": ("aes-ccm-12", None),
    "aes256ccm16": ("aes-ccm-16", None),
    "aes128gmac-esn": ("aes-gmac", None),
    "chacha20poly1305-esn": ("chacha20-poly1305", None),
    "aes128-sha256-esn": ("aes-cbc", "hmac-sha256-128"),
    "aes256-sha512": ("aes-cbc", "hmac-sha512-256"),
    "aes192-aesxcbc": ("aes-cbc", "aes-xcbc-96"),
    "aes128ctr-sha384": ("aes-ctr", "hmac-sha384-192"),
    "null-sha1": ("null", "hmac-sha1-96"),
    "3des-md5": ("3des-cbc", "hmac-md5-96"),
    "des-sha256_96": ("des-cbc", "hmac-sha256-96"),
}
INSIDE = {proposal: f"198.19.3.{number}" for number, proposal in enumerate(SUITES, 1)}


def connections(near, far):
    """`near` is the word for the gateway's end: local or remote."""
    children = {proposal: {f"{near}_ts": "198.19.1.0/24", f"{far}_ts": address, "esp_proposals": proposal}
                for proposal, address in INSIDE.items()}
    children["des-sha256_96"] |= {"esp_proposals": "des-sha256", "sha256_96": "yes"}
    children["transport"] = {"mode": "transport", "esp_proposals": "aes128gcm16-esn"}
    children["padded"] = {f"{near}_ts": "198.19.1.0/24", f"{far}_ts": "198.19.3.100", "esp_proposals": "aes128gcm16",
                          "tfc_padding": 1000, "copy_df": "no", "copy_dscp": "no"}
    six = {"proposals": linux.PROPOSAL, f"{near}_addrs": on_wire(1)[6], f"{far}_addrs": OUTSIDE[6],
           near: {"auth": "psk", "id": "hq6.example"}, far: {"auth": "psk", "id": "branch.example"},
           "children": {"six": {f"{near}_ts": "2001:db8:a1::/64", f"{far}_ts": "2001:db8:a3::/64",
                                "esp_proposals": "aes128gcm16-esn"}}}
    return (branch(proposals=linux.PROPOSAL, children=children, **{f"{far}_addrs": OUTSIDE[4]})
            + lan(start_action="none") + sections({"connections": {"six": six}}))


@pytest.fixture(scope="module")
def guest(ike_lab):
    ike_lab.gateway.config["allowLegacyAlgorithms"] = True
    ike_lab.gateway.launch()
    booted = linux.boot(ike_lab.wire, ike_lab.connections + far_end(OUTSIDE[4]) + connections("remote", "local"))
    booted.ip("link set eth0 up", *(f"address add {address} dev eth0" for address in with_length(OUTSIDE)),
              *(f"address add {address} dev lo" for address in (*INSIDE.values(), "198.19.3.100", "2001:db8:a3::1")))
    linux.start_charon(booted)
    ike_lab.gateway.wait_until_healthy()
    ike_lab.start_ours(connections("local", "remote"))
    return booted


def sas_of(ike, child):
    [listed] = [text for text in ike.ours.children() if text.startswith(f"  {child}:")]
    found = [sa for sa in ike.keyed("sas") if sa["spi"][2:] in listed]
    assert len(found) == 2
    return found


@pytest.mark.parametrize("proposal", SUITES)
def test_each_algorithm_in_raw_esp(ike_lab, guest, watch, proposal):
    wire = watch(ike_lab.wire, "west")

    ike_lab.ours.swanctl(f"--initiate --child {proposal}")

    assert answers(ike_lab.west.host, INSIDE[proposal])
    for sa in sas_of(ike_lab, proposal):
        assert (sa["encryption"]["algorithm"], sa.get("integrity", {}).get("algorithm")) == SUITES[proposal]
        assert sa["esn"] == proposal.endswith("-esn")
        assert len(esp_packets(wire, sa)) == 1


def test_linux_initiates_and_rekeys_over_ipv6_with_esn(ike_lab, guest):
    guest.run("/sbin/swanctl --initiate --child six")
    assert answers(ike_lab.west.host, "2001:db8:a3::1")
    old = sas_of(ike_lab, "six")
    assert all(sa["esn"] and "udp" not in sa and ":" in sa["source"] for sa in old)

    guest.run("/sbin/swanctl --rekey --child six")

    [sent] = [sa["id"] for sa in old if sa["direction"] == "out"]
    wait_until("the old SA sends no more", lambda: sent not in [sa["id"] for sa in ike_lab.keyed("sas")])
    assert answers(ike_lab.west.host, "2001:db8:a3::1")


def test_transport_mode_to_the_gateway_itself(ike_lab, guest):
    ike_lab.ours.swanctl("--initiate --child transport")

    guest.run("ping -c 1 -W 20 198.18.1.1")

    assert {(sa["mode"], sa["counters"]["packets"]) for sa in sas_of(ike_lab, "transport")} == {("transport", 1)}


def test_padding_and_the_outer_header_follow_the_settings(ike_lab, guest, watch):
    ike_lab.ours.swanctl("--initiate --child padded")
    wire = watch(ike_lab.wire, "west")

    assert answers(ike_lab.west.host, "198.19.3.100", "-M do -Q 0xb8")

    [sent] = [sa for sa in sas_of(ike_lab, "padded") if sa["direction"] == "out"]
    [packet] = esp_packets(wire, sent)
    assert len(packet) > 1000 and (packet["IP"].tos, packet["IP"].flags) == (0, 0)

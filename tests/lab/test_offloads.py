"""Checksum offload. net_tap is the one device without hardware that offers it, and it follows a NIC's contract."""

import pytest
from dissect import tshark

from lab.sites import FAMILIES
from lab.traffic import Flow


def use_tap(site):
    """Starts the gateway with a tap as its unprotected port, bridged to its cable."""
    site.gateway.port("wan")["device"] = "net_tap0,iface=tap"
    site.gateway.start()
    # DPDK gives the kernel's end the port's address too, and the bridge would keep frames for it to itself.
    site.gateway.host.ip("link set tap address 02:00:00:00:00:fd", "link add joint type bridge", "link set joint up",
                         "link set tap master joint up", "link set wan master joint")


@pytest.mark.parametrize("family", FAMILIES)
def test_udp_encapsulation_through_a_port_that_sums(new_pair, watch, family):
    west, east = new_pair.west, new_pair.east
    east.gateway.launch()
    use_tap(west)
    east.gateway.wait_until_healthy()
    new_pair.connect(family, udp={"sourcePort": 4500, "destinationPort": 4501})
    wire, sizes = watch(new_pair.wire, "west"), (1, 2, 3, 1300)
    [port] = [port for port in west.api.get("ports")["items"] if port["name"] == "wan"]
    assert port["offloads"]["transmitChecksum"]

    for flow in Flow(west, east), Flow(east, west):
        for size in sizes:
            assert flow.carry(b"x" * size) == b"x" * size

    summed = {4: "ip.checksum.status", 6: "udp.checksum.status"}[family]
    verdicts = tshark(wire, f"udp && eth.src == {port['mac']}", "udp.srcport", "udp.dstport", summed,
                      preferences=["ip.check_checksum:TRUE", "udp.check_checksum:TRUE"])
    assert verdicts == [("4500", "4501", "1")] * len(sizes)

"""Every file in examples/ runs."""

import ipaddress
import json
import re
from pathlib import Path

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Dot1Q, Ether

from lab import ROOT
from lab.gateway import CORES, Gateway
from lab.hosts import Host, link
from lab.waiting import wait_until

OTHER_TESTS = "".join(test.read_text() for test in Path(__file__).parent.glob("*.py") if test.name != "test_readme.py")

# One that needs more than a gateway has a test of its own, which names it by its path.
EXAMPLES = [name for file in sorted((ROOT / "examples").rglob("*"))
            if file.is_file() and (name := str(file.relative_to(ROOT))) not in OTHER_TESTS]
SECRET = b"for the tunnel only"


def read(example):
    def without(pattern, text):
        return re.sub(r'("(?:\\.|[^"\\])*")|' + pattern, lambda found: found[1] or "", text)

    assert example.endswith((".json", ".jsonc")), f"no test runs {example}"
    return json.loads(without(r",(?=\s*[]}])", without(r"//.*|/\*(?s:.*?)\*/", (ROOT / example).read_text())))


def packet_for(policy, port):
    """None for a policy whose local end is a group, which only receives."""
    local, remote = (ipaddress.ip_network(policy[end][0]) for end in ("local", "remote"))
    if local.is_multicast:
        return None
    frame = Ether(src="02:00:00:00:00:aa", dst=port["mac"])
    header = (IP if local.version == 4 else IPv6)(
        src=str(local[min(9, local.num_addresses - 1)]), dst=str(remote[min(9, remote.num_addresses - 1)]))
    return bytes((frame / Dot1Q(vlan=port["vlan"]) if port.get("vlan") else frame) / header / UDP(dport=9) / SECRET)


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_example_starts_and_protects_its_traffic(lab, watch, example):
    """Only what depends on the machine is replaced: NICs, cores, huge pages and paths."""
    config, host, switch = read(example), Host(lab, "gateway"), Host(lab, "switch")
    host.sysctl("net/ipv6/conf/default/disable_ipv6", 1)
    cables = {}
    for number, port in enumerate(config["ports"]):
        if not (named := re.search(r"iface=([^,]+)", port["device"])):
            port["device"] = f"net_af_packet{number},iface=nic{number}"
        interface = named[1] if named else f"nic{number}"
        link(host, interface, switch, interface, port.get("mtu", 1500) + 4)
        cables[port["name"]] = watch(switch, interface)
    gateway = Gateway(host, config["ports"], CORES[-1])
    config["dataplane"] = config.get("dataplane", {}) | gateway.config.pop("dataplane")
    config["audit"] = config.get("audit", {}) | {"file": "audit.jsonl", "changeFile": "changes.jsonl"}
    gateway.config = config | gateway.config

    gateway.start()

    ports = gateway.api.get("ports")["items"]
    inside = next(port for port in ports if port["side"] == "protected")
    for route in config.get("routes", []):
        if "via" in route and all(route["via"] != known["address"] for known in config.get("neighbors", [])):
            gateway.api.put("neighbors", {"id": route["via"], "address": route["via"], "mac": "02:00:00:00:00:bb",
                                          "port": route.get("port")})
    senders = {sa["connection"]: sa for sa in config.get("sas", []) if sa["direction"] == "out"}
    for policy in config.get("policies", []):
        if (sa := senders.get(policy.get("connection"))) and (packet := packet_for(policy, inside)):
            before = gateway.counter("encrypted")
            cables[inside["name"]].inject(packet)
            wait_until(f"{policy['id']} has passed it", lambda: gateway.counter("encrypted") > before)
            spi = int(str(sa["spi"]), 0).to_bytes(4, "big")
            wait_until("it is on the wire", lambda: any(spi in frame for frame in outside(cables, ports)))
    assert not any(SECRET in frame for frame in outside(cables, ports))


def outside(cables, ports):
    return [frame for port in ports if port["side"] == "unprotected" for frame in cables[port["name"]].frames()]

"""`./build.sh demo [NAME]`. Without a name: two gateways, a host behind each, and traffic between the hosts."""

import shlex
import signal
import sys
from collections.abc import Callable

from lab import Json, LabError
from lab.capture import Capture
from lab.cards import SimulatedCard
from lab.cluster.demo import show_failover
from lab.demo_groups import show_groups
from lab.gateway import ESP
from lab.hosts import Lab
from lab.ike.demo import show_ike
from lab.load.demo import show_load
from lab.narration import show, step
from lab.sites import Pair
from lab.traffic import Flow, iperf

LAYOUT = """\
  host ────────── gateway west ══════════ gateway east ────────── host
198.19.1.2         198.18.1.1     ESP      198.18.1.2          198.19.2.2"""
MESSAGE = b"Meet me at the old mill at noon."
INTERRUPTIONS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def start_gateways(lab: Lab) -> Pair:
    step("1. Two gateways and two hosts, each in a network namespace, joined by veth")
    show(LAYOUT)
    pair = Pair(lab)
    pair.start()
    return pair


def install_keys(pair: Pair) -> tuple[Json, Json]:
    step("2. A policy and fresh AES-GCM keys, installed over REST")
    sas = pair.connect()
    for site in pair.west, pair.east:
        for policy in site.api.get("policies")["items"]:
            networks = f"{policy['local'][0]} <-> {policy['remote'][0]}"
            show(f"{site.name}  PUT /v1/policies/{policy['id']}  protect {networks}")
        for sa in site.api.get("sas")["items"]:
            show(f"{site.name}  PUT /v1/sas/{sa['id']}   {sa['direction']:<7} {sa['source']} -> {sa['destination']}")
    return sas


def run_ping(pair: Pair) -> None:
    step("3. ping, from host to host")
    show(pair.west.host.run(f"ping -n -c 3 -i 0.2 -w 20 {pair.east.address[4]}"))


def show_packet(pair: Pair) -> None:
    step("4. One datagram, as tcpdump sees it")
    flow = Flow(pair.west, pair.east)
    places = {"Leaving the west host": Capture(pair.west.host, "eth0"), "On the wire": Capture(pair.wire, "west")}
    flow.carry(MESSAGE)
    for place, capture in places.items():
        show(f"{place}:\n" + pair.wire.run("sh -c 'tcpdump -r - -c 1 -n -t -q -X \"ip and (udp or esp)\" <\"$0\"' "
                                           + str(capture.save())))
        capture.close()


def run_iperf(pair: Pair) -> None:
    step("5. iperf3, for three seconds")
    received = iperf(pair.west, pair.east, 4, "--time 3")["sum_received"]
    show(f"{received['bytes'] / 1e6:,.0f} MB of TCP at {received['bits_per_second'] / 1e6:,.0f} Mbit/s.\n"
         "The kernel's packet sockets set this pace. ./build.sh bench measures the gateway itself.")


def show_counters(pair: Pair, sas: tuple[Json, Json]) -> None:
    step("6. The SAs' counters")
    show(f"{'gateway':<9}{'SPI':<8}{'direction':<10}{'packets':>10}{'bytes':>15}")
    for sa, sender, receiver in (sas[0], pair.west, pair.east), (sas[1], pair.east, pair.west):
        for site, direction in (sender, "out"), (receiver, "in"):
            status = site.gateway.sa_status(sa)
            show(f"{site.name:<9}{sa['spi']:<8}{direction:<10}{status['packets']:>10,}{status['bytes']:>15,}")


def show_software(lab: Lab) -> None:
    pair = start_gateways(lab)
    sas = install_keys(pair)
    run_ping(pair)
    show_packet(pair)
    run_iperf(pair)
    show_counters(pair, sas)


def show_fpga(lab: Lab) -> None:
    step("1. Two gateways: west's unprotected port is the simulated FPGA card, and east is all software")
    show(LAYOUT)
    pair = Pair(lab)
    card = SimulatedCard(pair.west)
    pair.start()
    # A packet that must wait for ARP is sealed in software, so west is told its neighbour.
    pair.west.api.call("PUT", "neighbors/east",
                       {"address": pair.east.wan[4], "mac": pair.east.gateway.port("wan")["mac"]})
    install_keys(pair)
    run_ping(pair)
    step("4. esp sa list")
    for site in pair.west, pair.east:
        show(f"{site.name}:\n" + site.gateway.host.run(f"{shlex.quote(str(ESP))} sa list --api unix:{site.api.path}"))
    step("5. The core's own counters, read from its registers")
    counts = {name: card.count(name) for name in ("sealed", "opened", "failed", "dropped")}
    show(", ".join(f"{name} {count}" for name, count in counts.items()))
    if min(counts["sealed"], counts["opened"]) < 3:
        raise LabError("the core did not cipher every ping")
    show("The RTL encrypted each request and decrypted each reply.")


DEMOS: dict[str, Callable[..., None]] = {
    "": show_software, "fpga": show_fpga, "load": show_load, "groups": show_groups, "ike": show_ike,
    "failover": show_failover,
}


def ignore_interruptions() -> None:
    for number in INTERRUPTIONS:
        signal.signal(number, signal.SIG_IGN)


def interrupt(*_: object) -> None:
    # A second Ctrl-C must not cut the cleaning short.
    ignore_interruptions()
    raise KeyboardInterrupt


def main() -> int:
    name, *numbers = sys.argv[1:] or [""]
    for number in INTERRUPTIONS:
        signal.signal(number, interrupt)
    try:
        with Lab() as lab:
            DEMOS[name](lab, *map(int, numbers))
            ignore_interruptions()
    except KeyboardInterrupt:
        step("Interrupted. The gateways and their namespaces are gone.")
        return 130
    except (LabError, TimeoutError) as error:
        print(f"\nThe demo failed: {error}", file=sys.stderr)
        return 1
    step("Done. The gateways and their namespaces are gone.")
    return 0


if __name__ == "__main__":
    sys.exit(main())

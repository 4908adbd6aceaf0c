"""Searches for the highest rate that the gateway carries without loss (RFC 2544), with Pktgen-DPDK as the tester."""

import argparse
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

from bench.arguments import positive
from bench.pktgen import report
from bench.pktgen.cases import MODES, SIZES, Case
from bench.pktgen.tester import Rig, Tester
from bench.running import run_in_lab
from lab.gateway import CORES
from lab.hosts import Lab

PCI_ADDRESS = re.compile(r"[\da-f]{4}:[\da-f]{2}:[\da-f]{2}\.[0-7]")


def list_of(what: str, is_valid: Callable[[str], object]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        items = [item.strip() for item in text.lower().split(",")]
        for item in items:
            if not is_valid(item):
                raise argparse.ArgumentTypeError(f"'{item}' is not {what}")
        return list(dict.fromkeys(items))

    return parse


def parse(arguments: list[str]) -> tuple[argparse.Namespace, Rig]:
    sizes = list_of("imix or 64 to 1518", lambda item: item == "imix" or item.isdecimal() and 64 <= int(item) <= 1518)
    cores = list_of("a core that this process may use", lambda item: item.isdecimal() and int(item) in CORES)
    cards = list_of("a PCI address such as 0000:3b:00.0", PCI_ADDRESS.fullmatch)
    parser = argparse.ArgumentParser(prog="./build.sh bench pktgen", description=__doc__)
    parser.add_argument("pktgen", help="path of the pktgen program")
    parser.add_argument("--seconds", type=positive, default=60, help="the length of a trial (60)")
    parser.add_argument("--sizes", type=sizes, default=SIZES, help=f"frame sizes ({','.join(SIZES)})")
    parser.add_argument("--modes", type=list_of("clear, encrypt or decrypt", MODES.get), default=list(MODES),
                        help=f"({','.join(MODES)})")
    parser.add_argument("--chart", type=Path, help="where to write an SVG chart")
    parser.add_argument("--gateway-cores", type=cores, default=CORES[-1:], metavar="CORES", help="(the last)")
    parser.add_argument("--generator-cores", type=cores, metavar="CORES", help="one to three (the first that are free)")
    parser.add_argument("--gateway-ports", type=cards, metavar="LAN,WAN", help="PCI addresses (memif)")
    parser.add_argument("--generator-ports", type=cards, metavar="LAN,WAN", help="the ports that are cabled to those")
    options = parser.parse_args(arguments)

    if not (program := shutil.which(options.pktgen)):
        parser.error(f"{options.pktgen} is not a program")
    options.pktgen = Path(program).resolve()
    if options.chart and (options.chart.is_dir() or not options.chart.parent.is_dir()):
        parser.error(f"--chart: {options.chart} is not a file in a folder that exists")
    ports = options.gateway_ports or [], options.generator_ports or []
    if any(ports) and (len(ports[0]), len(ports[1]), len({*ports[0], *ports[1]})) != (2, 2, 4):
        parser.error("--gateway-ports and --generator-ports go together, and take two different ports each")
    own = [int(core) for core in options.gateway_cores]
    others = [int(core) for core in options.generator_cores or [core for core in CORES if core not in own][:3]]
    if not 1 <= len(others) <= 3 or set(own) & set(others):
        parser.error("the generator needs one to three cores that the gateway does not use")
    return options, Rig(own, others, options.gateway_ports, options.generator_ports)


def main() -> int:
    options, rig = parse(sys.argv[1:])

    def measure(lab: Lab) -> None:
        tester, outcomes = Tester(lab, rig), {}
        for case in (Case(mode, size) for size in options.sizes for mode in options.modes):
            outcomes[case] = outcome = tester.measure(options.pktgen, case, options.seconds)
            print(f"{case.mode:<8}{case.size:>5}{outcome.rate / 1e6:8.2f} Mpps  {outcome.limit}", file=sys.stderr)
        print(f"{report.table(outcomes)}\n\n{report.verdict(outcomes)}")
        if options.chart:
            options.chart.write_text(report.picture(outcomes))

    return run_in_lab(measure)


if __name__ == "__main__":
    sys.exit(main())

"""Loads esp and DPDK's ipsec-secgw with the same packets on one core, in turn, and prints their rates."""

import argparse
import dataclasses
import json
import statistics

from bench import secgw
from bench.esp import Esp
from bench.harness import Gateway, Result
from bench.loads import OPTIONS, Load

HEADLINE = ["64:1", "354:1", "1400:1", "64:1000"]
OTHERS = ["128:1", "777:1", "imix:1", "imix:1000:random",
          *(f"{size}:1:{option}" for option in ("aes256", "ipv6", "esn", "udp", "cbc", "chacha")
            for size in (64, 1400))]


def in_turn(runs: dict[str, tuple[Gateway, Load]], rounds: int) -> dict[str, Result]:
    """Median rates, and the median of each round's ratio to the first run. Faults are the worst of any round."""
    results = [{name: gateway(load) for name, (gateway, load) in runs.items()} for _ in range(rounds)]
    first = next(iter(runs))
    return {name: {**{key: max(r[name][key] for r in results) for key in results[0][name]},
                   "mpps": statistics.median(r[name]["mpps"] for r in results),
                   "ratio": statistics.median(r[name]["mpps"] / r[first]["mpps"] for r in results)} for name in runs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="DIRECTION:BYTES:TUNNELS[:OPTIONS]",
                        help=f"BYTES may be imix; OPTIONS are some of {','.join(OPTIONS)}")
    parser.add_argument("--esp", required=True, help="path of the esp program")
    parser.add_argument("--all", action="store_true", help="run every standard case, not only the headline ones")
    parser.add_argument("--crypto", default="auto", help="esp's engines, such as vaes,intrinsics")
    parser.add_argument("--device", help="run both gateways in lookaside mode on this, such as crypto_aesni_mb")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=1)
    parser.add_argument("--json", action="store_true", help="print one JSON object a case")
    options = parser.parse_args()

    cases = options.cases or [f"{direction}:{case}" for case in HEADLINE + (OTHERS if options.all else [])
                              for direction in ("encrypt", "decrypt")]
    gateways: dict[str, Gateway] = {"secgw": lambda load: secgw.measure(load, options.device)}
    devices = {"cryptoDevices": [options.device]} if options.device else {}
    for engine in options.crypto.split(","):
        gateways["esp" if engine == "auto" else engine] = Esp(options.esp, {"crypto": engine, **devices}).measure
    for case in cases:
        try:
            load = dataclasses.replace(Load.parse(case), seconds=options.seconds)
        except ValueError:
            parser.error(f"{case} is not a case; an example is decrypt:64:1000:esn,random")
        row = in_turn({name: (gateway, load) for name, gateway in gateways.items()}, options.rounds)
        cells = (f"{name} {r['mpps']:6.2f} Mpps {r['ratio']:.2f}x loss {r['loss']:.1%}" for name, r in row.items())
        print(json.dumps({"case": case, **row}) if options.json else f"{case:<26}" + "  ".join(cells), flush=True)


if __name__ == "__main__":
    main()

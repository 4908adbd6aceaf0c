"""Measures what has no counterpart in ipsec-secgw: more cores, many tunnels, a busy API and latency."""

import argparse
import dataclasses
import os
import secrets
import time
from collections.abc import Callable

from bench.compare import in_turn
from bench.esp import Esp, finish, sa
from bench.harness import CORE, Result, Run
from bench.loads import Load
from lab import Json
from lab.api import Api

DIRECTIONS = ("encrypt", "decrypt")
BATCH = 1000


def show(title: str, row: dict[str, Result]) -> None:
    for name, r in row.items():
        print(f"{title:<28}{name:<18}{r['mpps']:6.2f} Mpps {r['ratio']:5.2f}x  drops {r['drops']:.0f}"
              f"  reordered {r['reordered']:.0f}", flush=True)


def cores(program: str, rounds: int) -> None:
    """One SA on two cores, spread in both ways; then many SAs on two queues."""
    one = Esp(program).measure
    spread = {way: Esp(program, {"cores": [0, 1], "spreading": way}).measure for way in ("turns", "rings")}
    for case in (f"{direction}:{size}:1" for size in (1400, 64) for direction in DIRECTIONS):
        load = dataclasses.replace(Load.parse(case), checks_order=True)
        show(case, in_turn({"one core": (one, load), **{way: (run, load) for way, run in spread.items()}}, rounds))
    for case in (f"{direction}:{size}:64" for size in (1400, 64) for direction in DIRECTIONS):
        load = Load.parse(case)
        two = dataclasses.replace(load, queues=2)
        show(case, in_turn({"one core": (one, load), "two queues": (spread["turns"], two)}, rounds))


def tunnels(program: str, rounds: int, count: int = 100_000) -> None:
    """Many tunnels in random order, beside one."""
    gateway = Esp(program).measure
    for direction in DIRECTIONS:
        runs = {f"{n} tunnels": (gateway, Load.parse(f"{direction}:354:{n}:random")) for n in (1, count)}
        row = in_turn({**runs}, rounds)
        show(f"{direction}:354", row)
        added = row[f"{count} tunnels"]["tableBytes"] - row["1 tunnels"]["tableBytes"]
        print(f"{'':<28}{added / (2 * count):.0f} bytes of dataplane memory an SA, with its share of the policies")


def million(program: str, _: int) -> None:
    tunnels(program, 1, 500_000)


def rekeying(load: Load, generation: int) -> Json:
    """A transaction that replaces the SAs of tunnels which carry no traffic with ones under fresh keys."""
    entries = [sa(load, f"spare{t}-{direction}", f"spare{t}", direction, spi + (1 + generation % 2 << 24), *ends)
               for t in range(BATCH // 2) for direction, spi, *ends in load.sas(t)]
    for entry in entries:
        entry["encryption"]["key"] = secrets.token_hex(20)
    return {"changes": [{"op": "put", "kind": "sas", "id": entry["id"], "value": entry} for entry in entries]}


def keep_api_busy(run: Run, api: Api) -> float:
    """Rekeys until the wire has its figures, and returns the SAs installed a second."""
    transactions = [rekeying(run.load, generation) for generation in range(2)]
    run.wait_for(api.is_healthy)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, allowed - {CORE})
    start, count = time.monotonic(), 0
    while not run.is_measured() and run.process.poll() is None:
        api.call("POST", "transactions", transactions[count % 2])
        count += 1
    os.sched_setaffinity(0, allowed)
    return count * BATCH / (time.monotonic() - start)


def latency(program: str, _: int) -> None:
    """From a packet's arrival in the receive ring to its transmission, at half the highest rate."""
    gateway = Esp(program)
    for case in (f"{direction}:{size}:1" for size in (64, 1400) for direction in DIRECTIONS):
        half = gateway.measure(Load.parse(case))["mpps"] / 2
        for is_busy in (False, True):
            with gateway.running(dataclasses.replace(Load.parse(case), mpps=half, seconds=5, warm_up=2)) as (run, api):
                installs = keep_api_busy(run, api) if is_busy else 0
                r = finish(run, api)
            print(f"{case:<16}{half:5.2f} Mpps, {installs:6.0f} SAs/s: median {r['p50']:.1f} us, 99% {r['p99']:.1f} us,"
                  f" 99.9% {r['p999']:.1f} us; drops {r['drops']:.0f}, ring overflow {r['missed'] / r['offered']:.3%}",
                  flush=True)


def main() -> None:
    parts: dict[str, Callable[[str, int], None]] = {
        "cores": cores, "tunnels": tunnels, "million": million, "latency": latency}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--esp", required=True, help="path of the esp program")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for part in options.parts:
        parts[part](options.esp, options.rounds)


if __name__ == "__main__":
    main()

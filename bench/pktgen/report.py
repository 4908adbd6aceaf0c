"""The outcomes as a Markdown table and as a chart."""

from collections import Counter

from bench import chart
from bench.pktgen.cases import Case
from bench.pktgen.search import Outcome

COLOURS = {"clear": chart.GREY, "encrypt": chart.BLUE, "decrypt": chart.LIGHT_BLUE}

Outcomes = dict[Case, Outcome]


def _modes(outcomes: Outcomes) -> list[str]:
    return list(dict.fromkeys(case.mode for case in outcomes))


def _rows(outcomes: Outcomes) -> dict[str, list[Case]]:
    return {"IMIX" if size == "imix" else f"{int(size):,} bytes": [Case(mode, size) for mode in _modes(outcomes)]
            for size in dict.fromkeys(case.size for case in outcomes)}


def table(outcomes: Outcomes) -> str:
    def cells(case: Case) -> str:
        outcome = outcomes[case]
        return f"{outcome.rate / 1e6:.2f} | {case.gigabits(outcome.rate):.1f} | {outcome.limit}"

    modes = _modes(outcomes)
    return "\n".join([
        "| Frame | " + " | ".join(f"{mode.title()}, Mpps | Gbit/s | Limit" for mode in modes) + " |",
        "|---" * (1 + 3 * len(modes)) + "|",
        *(f"| {label} | " + " | ".join(map(cells, cases)) + " |" for label, cases in _rows(outcomes).items())])


def verdict(outcomes: Outcomes) -> str:
    limits = Counter(outcome.limit for outcome in outcomes.values())
    counts = ", and ".join(f"the {limit} in {count}" for limit, count in limits.most_common())
    return (f"The limit was {counts} of {len(outcomes)} cases."
            + (" Where it was not the gateway, the gateway can do more." if set(limits) != {"gateway"} else ""))


def picture(outcomes: Outcomes) -> str:
    def bar(outcome: Outcome) -> chart.Bar:
        note = "" if outcome.limit == "gateway" else f" ({outcome.limit})"
        return outcome.rate, f"{outcome.rate / 1e6:.2f}{note}"

    return chart.draw("Mpps without loss", {mode: COLOURS[mode] for mode in _modes(outcomes)},
                      {label: [bar(outcomes[case]) for case in cases] for label, cases in _rows(outcomes).items()})

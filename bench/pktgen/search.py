"""The search of RFC 2544 26.1, for the highest rate at which no frame is lost. Rates are in frames a second."""

from collections.abc import Callable
from dataclasses import dataclass

# The search ends when it knows the rate to within this share, or after about so many trials.
RESOLUTION, MOST_TRIALS = 0.02, 10

# An empty poll takes about a hundredth as long as a full one, so with this share of full ones no time is left.
SATURATED = 0.2


@dataclass(frozen=True)
class Trial:
    # As measured: the frames that came back, over the time that the generator was given.
    rate: float

    # The generator sent every frame in time, and every one came back.
    passed: bool

    # By the gateway's own count. A full transmit queue is left out, since the receiver is to blame for that.
    gateway_lost: int = 0

    # Of the gateway's polls, those that found frames.
    busy_share: float = 0


@dataclass(frozen=True)
class Outcome:
    rate: float

    # What kept it from being higher: gateway, generator or link.
    limit: str


def search(attempt: Callable[[float], Trial], line_rate: float) -> Outcome:
    first = attempt(line_rate)
    if first.passed:
        return Outcome(first.rate, "link")

    # Little more can pass without loss than came through under overload, unless the overload made things worse.
    trials, low, high, failing = [first], 0.0, min(line_rate, 1.25 * first.rate), line_rate
    repeats = 0
    while high - low > RESOLUTION * high and len(trials) + repeats < MOST_TRIALS:
        middle = (low + high) / 2
        trials.append(attempt(middle))
        if not trials[-1].passed and not trials[-1].gateway_lost and middle < 0.9 * first.rate:
            # Both have shown that they are faster, so something held the generator up.
            trials[-1] = attempt(middle)
            repeats += 1
        if not trials[-1].passed:
            high = failing = middle
        else:
            low = middle
            # The upper bound was only a guess, and the passes come close to it.
            if high < failing and high - low < high / 8:
                high = min(failing, 2 * high)
    is_gateway = any(trial.gateway_lost or trial.busy_share >= SATURATED for trial in trials if not trial.passed)
    return Outcome(max((trial.rate for trial in trials if trial.passed), default=0),
                   "gateway" if is_gateway else "generator")
